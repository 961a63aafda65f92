"""A user's table, with one id for each row and the columns that the options name."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import or_
from typing import NamedTuple

import pyarrow as pa
from pyarrow import types

from nearjoin.engines.base import Scan, Table
from nearjoin.engines.data_types import is_key, is_number, type_name
from nearjoin.engines.expressions import Expr, col, is_null, text, when, xxhash64
from nearjoin.errors import InputError
from nearjoin.options import Options, Side
from nearjoin.read.column_names import columns_besides, find_column


class Conversion(NamedTuple):
    """What a column goes through in Python, where no expression can do the work."""

    given: Expr
    function: Callable[[pa.Array], pa.Array]
    result: pa.DataType


@dataclass(frozen=True)
class Input:
    label: str
    rows: Table  # at least the columns that the job needs, and a row number if that is the id
    whole: Table  # for the results that hold the user's own rows
    columns: list[str]  # all the user's own
    id_name: str
    on: list[str]
    untyped: bool
    block: Expr | None = None  # a hash of the blocking columns, null if one of them is

    @property
    def id(self) -> Expr:
        is_text = self.type_of(self.id_name) == pa.string()
        return text(col(self.id_name)) if is_text else col(self.id_name)

    @property
    def has_own_ids(self) -> bool:
        return self.id_name in self.columns

    def type_of(self, name: str) -> pa.DataType:
        return self.rows.type_of(name)

    def find(self, name: str, option: str) -> str:
        return find_column(self.columns, name, option, self.label)

    def keyed(self, **values: Expr) -> Table:
        """`id`, these values, and `block` when blocking."""
        blocks = {} if self.block is None else {"block": self.block}
        return self.rows.select(id=self.id, **values, **blocks)

    def converted(self, conversions: Mapping[str, Conversion]) -> "Input":
        """With only the id, the block and the compared columns, of which some are converted."""
        names = {name: f"on {place}" for place, name in enumerate(self.on)}
        given = {name: each.given for name, each in conversions.items()}
        rows = self.keyed(**{names[name]: given.get(name, col(name)) for name in self.on})
        steps = {names[name]: each for name, each in conversions.items()}
        schema = pa.schema(
            (f.name, steps[f.name].result if f.name in steps else f.type) for f in rows.schema
        )
        functions = {name: each.function for name, each in steps.items()}
        rows = rows.map(partial(_convert, functions), schema).stored()
        block = None if self.block is None else col("block")
        return replace(self, rows=rows, id_name="id", on=list(names.values()), block=block)

    def without(self, ids: Table, at_most: int) -> Table:
        """The user's rows and columns, less the rows with the ids in this table of one column."""
        rest = self.whole.join(ids, {ids.columns[0]: self.id}, "anti", at_most)
        return rest if self.has_own_ids else rest.drop(self.id_name)


def open_inputs(scans: Sequence[Scan], options: Options, *, whole: int = 0) -> list[Input]:
    """A job reads an input many times, so here each row gets one id and one content for good.

    The result holds all columns of the first `whole` tables.
    """
    inputs: list[Input] = []
    ranked_by = [options.keep.column] if options.keep and options.keep.column else []
    for scan, side, prefix in zip(scans, options.sides, ("--", "--right-"), strict=False):
        named = (*side.on, side.id or "id", *options.block, *options.carry, *ranked_by)
        unused = columns_besides(scan.columns, named)
        inputs.append(_open(scan, side, prefix, unused, whole=len(inputs) < whole))
    return _with_blocks(inputs, options.block) if options.block else inputs


def _open(scan: Scan, side: Side, prefix: str, unused: list[str], *, whole: bool) -> Input:
    columns = scan.columns
    on = [find_column(columns, name, f"{prefix}on", scan.label) for name in side.on]
    is_numbered = side.id is None and not any(name.casefold() == "id" for name in columns)
    name = "id" if is_numbered else find_column(columns, side.id or "id", f"{prefix}id", scan.label)
    tables = scan.open(unused, name if is_numbered else None, whole=whole)
    source = Input(scan.label, *tables, columns, name, on, scan.untyped)
    if not is_key(source.type_of(name)):
        raise InputError(
            f"Column {name!r} of {scan.label} is {type_name(source.type_of(name))}, which cannot "
            f"be an id. Name a column of numbers, text, bytes or dates with {prefix}id."
        )
    return source


def _with_blocks(inputs: list[Input], names: tuple[str, ...]) -> list[Input]:
    values: list[list[Expr]] = [[] for _ in inputs]
    for name in names:
        found = [source.find(name, "--block") for source in inputs]
        kinds = [source.type_of(own) for source, own in zip(inputs, found, strict=True)]
        common = _common_type(name, kinds)
        for side, own, kind in zip(values, found, kinds, strict=True):
            side.append(col(own) if kind == common else col(own).cast(common))
    return [
        replace(source, block=when(~reduce(or_, map(is_null, side)), xxhash64(*side)))
        for source, side in zip(inputs, values, strict=True)
    ]


def _common_type(name: str, kinds: list[pa.DataType]) -> pa.DataType:
    """A type in which equal values of either table hash alike."""
    if not all(map(is_key, kinds)):
        raise InputError(f"--block needs columns of plain values, and {name!r} is not one.")
    if all(kind == kinds[0] for kind in kinds):
        return kinds[0]
    others = [kind for kind in kinds if not types.is_integer(kind)]
    if not others:
        return pa.int64()
    if all(map(types.is_decimal, others)):
        return pa.decimal128(38, max(kind.scale for kind in others))
    if all(map(is_number, others)):
        return pa.float64()
    # Every cell of a CSV file is text, and integers and dates have only one spelling.
    if all(kind in (pa.string(), pa.date32()) for kind in others):
        return pa.string()
    described = " and ".join(map(type_name, kinds))
    raise InputError(f"--block column {name!r} is {described} in the two tables. Use one type.")


def _convert(
    functions: Mapping[str, Callable[[pa.Array], pa.Array]], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        columns = {name: batch[name] for name in batch.schema.names}
        yield pa.record_batch(columns | {n: change(columns[n]) for n, change in functions.items()})
