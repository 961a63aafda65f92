"""Reading vectors from arrays of numbers, Spark ML vectors, text, or several columns of numbers."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyarrow import types

from nearjoin.engines.base import Table
from nearjoin.engines.data_types import ML_VECTOR, is_fraction, is_number, type_name
from nearjoin.engines.expressions import Expr, col, concatenate, count_elements, ml_array
from nearjoin.errors import InputError
from nearjoin.read.plain_types import types_in
from nearjoin.records.vectors import MOST_DIMENSIONS, Grid
from nearjoin.stages.prepare.inputs import Input
from nearjoin.stages.prepare.validation import common_length
from nearjoin.stages.prepare.written_values import is_text, written_numbers, written_vectors

_GRID = pa.schema({"places": pa.int64(), "largest": pa.float64()})


def holds_only_vectors(kind: pa.DataType) -> bool:
    """Whether such a column could not be a set."""
    return bool(kind == ML_VECTOR or (types.is_list(kind) and is_fraction(kind.value_type)))


def has_numerals(source: Input, name: str) -> bool:
    """Whether it has arrays of JSON whose numbers are text, as a double would change one."""
    return source.type_of(name) == pa.list_(pa.string()) and source.has_json_fractions(name)


def vector_values(
    inputs: list[Input], measure: str
) -> tuple[list[Input], list[Expr], tuple[int, ...]]:
    """Each input and its value, and the lengths of the columns that are laid end to end in it."""
    found = [_parts_of(source, measure) for source in inputs]
    inputs, parts = [source for source, _ in found], [side for _, side in found]
    if len(parts[0]) != len(parts[-1]):
        raise InputError("--on and --right-on must name equally many vectors.")
    if len(parts[0]) > 1 and measure != "cosine-product":
        raise InputError(f"{measure} compares one vector a row. Name one, or use cosine-product.")
    widths = tuple(
        common_length(inputs, [*map(count_elements, alike)], "numbers", MOST_DIMENSIONS)
        for alike in zip(*parts, strict=True)
    )
    kinds = {
        source.rows.select(v=part).type_of("v").value_type
        for source, side in found
        for part in side
    }
    if len(kinds) > 1 or any(map(types.is_decimal, kinds)):
        parts = [[part.cast(pa.list_(pa.float64())) for part in side] for side in parts]
    return inputs, [concatenate(*side) if len(side) > 1 else side[0] for side in parts], widths


def decimal_grid(inputs: list[Input], rows: list[Table]) -> Grid | None:
    """Where the numbers were written as decimals, and none is a float. `rows` have the vectors."""
    kinds = [
        kind
        for source in inputs
        for n in source.on
        for kind, _ in types_in(pa.string() if source.has_json_fractions(n) else source.type_of(n))
    ]
    are_decimals = any(types.is_decimal(kind) or kind == pa.string() for kind in kinds)
    if not are_decimals or any(types.is_floating(kind) or kind == ML_VECTOR for kind in kinds):
        return None
    grid: Grid | None = Grid()
    for side in rows:
        for found in side.select("value").map(_measure, _GRID).collect().to_pylist():
            grid = None if found["places"] is None else grid and grid.together_with(Grid(**found))
    return grid


def _measure(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    grid: Grid | None = Grid()
    for batch in batches:
        if grid is not None:
            own = Grid.of(batch[0].flatten().to_numpy(zero_copy_only=False))
            grid = own and grid.together_with(own)
    yield pa.RecordBatch.from_pylist([grid._asdict() if grid else {}], _GRID)


def _parts_of(source: Input, measure: str) -> tuple[Input, list[Expr]]:
    # Several columns of text are coordinates, unless the measure is one of several vectors.
    are_coordinates = len(source.on) > 1 and measure != "cosine-product"
    if all(
        is_number(source.type_of(n)) or (are_coordinates and is_text(source, n)) for n in source.on
    ):
        return source, [written_numbers(source)]
    arrays = {
        name: _array_of(source, name, measure) for name in source.on if not is_text(source, name)
    }
    if len(arrays) == len(source.on):
        return source, list(arrays.values())
    return written_vectors(source, arrays)


def _array_of(source: Input, name: str, measure: str) -> Expr:
    kind = source.type_of(name)
    if kind == ML_VECTOR:
        return ml_array(col(name))
    if types.is_list(kind) and is_number(kind.value_type):
        return col(name)
    if has_numerals(source, name):
        return col(name).cast(pa.list_(pa.float64()))
    raise InputError(
        f"Column {name!r} of {source.label} is {type_name(kind)}, but {measure} compares "
        "vectors here. Give an array of numbers, or columns of numbers."
    )
