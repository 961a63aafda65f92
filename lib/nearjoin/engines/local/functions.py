"""The functions of `engines.expressions`, on the columns of one batch."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from nearjoin.engines.expressions import Expr
from nearjoin.engines.local.xxhash import xxhash64
from nearjoin.engines.spelling import join_spelled, spell
from nearjoin.steps.ids import are_equal, are_less


def compute(columns: Mapping[str, Expr], batch: pa.RecordBatch) -> pa.RecordBatch:
    def spread(value: Any) -> pa.Array:
        return pa.repeat(value, len(batch)) if isinstance(value, pa.Scalar) else value

    functions = _FUNCTIONS | {
        "column": batch.column,
        "struct": lambda names, *fields: pa.StructArray.from_arrays([*map(spread, fields)], names),
        "join_texts": lambda separator, *texts: join_spelled(separator, *map(spread, texts)),
    }
    values = [spread(value.evaluate(functions)) for value in columns.values()]
    return pa.record_batch(values, list(columns))


def _equal(left: Any, right: Any) -> Any:
    return are_equal(left, right) if types.is_struct(left.type) else pc.equal(left, right)


def _less(left: Any, right: Any) -> Any:
    return are_less(left, right) if types.is_struct(left.type) else pc.less(left, right)


def _at_most(left: Any, right: Any) -> Any:
    is_struct = types.is_struct(left.type)
    return pc.invert(are_less(right, left)) if is_struct else pc.less_equal(left, right)


def _modulo(numbers: pa.Array, divisor: int) -> pa.Array:
    if divisor & (divisor - 1) == 0:
        return pc.bit_wise_and(numbers, divisor - 1)
    rest = pc.subtract(numbers, pc.multiply(pc.divide(numbers, divisor), divisor))
    return pc.if_else(pc.less(rest, 0), pc.add(rest, divisor), rest)


def _shift_right(numbers: pa.Array, bits: int) -> pa.Array:
    unsigned = numbers.cast(pa.int64()).view(pa.uint64())
    return pc.shift_right(unsigned, pa.scalar(bits, pa.uint64())).view(pa.int64())


def _cast(values: Any, kind: pa.DataType) -> Any:
    """Integers beyond 2^53 may round on the way to a float, as on Spark."""
    own, wanted = (t.value_type if types.is_list(t) else t for t in (values.type, kind))
    if types.is_decimal(own) and types.is_floating(wanted):
        # Arrow's own cast misses the nearest float, as for 0.35.
        values = values.cast(pa.list_(pa.string()) if types.is_list(kind) else pa.string())
    options = pc.CastOptions(kind, allow_float_truncate=True)
    return values if values.type == kind else pc.cast(values, options=options)


def _parse(texts: pa.Array, kind: pa.DataType) -> pa.Array:
    from nearjoin.engines.local.parsing import parse  # Few jobs need it.

    return parse(texts, kind)


def _when(condition: pa.Array, then: Any, otherwise: Any) -> pa.Array:
    # Given a null scalar, pyarrow 18 mistakes the offsets of sliced text.
    otherwise = pa.nulls(len(condition), then.type) if otherwise is None else otherwise
    return pc.if_else(pc.fill_null(condition, False), then, otherwise)


def _join_elements(lists: pa.Array) -> pa.Array:
    filled = pa.ListArray.from_arrays(lists.offsets, lists.values.fill_null(""))
    return pc.if_else(lists.is_valid(), pc.binary_join(filled, ""), None)


def _array(*columns: pa.Array) -> pa.Array:
    rows, width = len(columns[0]), len(columns)
    by_row = np.arange(rows * width).reshape(width, rows).T.ravel()
    offsets = width * np.arange(rows + 1, dtype=np.int32)
    return pa.ListArray.from_arrays(offsets, pa.concat_arrays(columns).take(by_row))


def _concatenate(*columns: pa.Array) -> pa.Array:
    pieces = _array(*columns).flatten()
    is_null = reduce(pc.or_, (column.is_null() for column in columns))
    ends = np.cumsum(np.append(0, pc.list_value_length(pieces).fill_null(0)), dtype=np.int32)
    offsets = np.ascontiguousarray(ends[:: len(columns)])
    return pa.ListArray.from_arrays(offsets, pieces.flatten(), mask=is_null)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "literal": pa.scalar,
    "and": pc.and_kleene,
    "or": pc.or_kleene,
    "not": pc.invert,
    "==": _equal,
    "!=": lambda left, right: pc.invert(_equal(left, right)),
    "<": _less,
    "<=": _at_most,
    ">": pc.greater,
    ">=": pc.greater_equal,
    "add": pc.add,
    "multiply": pc.multiply,
    "divide": lambda left, right: pc.divide(_cast(left, pa.float64()), right),
    "modulo": _modulo,
    "shift_right": _shift_right,
    "floor": lambda numbers: pc.floor(numbers).cast(pa.int64(), safe=False),
    "log2": pc.log2,
    "is_null": pc.is_null,
    "is_nan": lambda numbers: pc.is_nan(numbers).fill_null(False),
    "is_in": lambda numbers, wanted: pc.is_in(numbers, pa.array(wanted, numbers.type)),
    "coalesce": pc.coalesce,
    "when": _when,
    "field": lambda structs, name: pc.struct_field(structs, [name]),
    "cast": _cast,
    "parse": _parse,
    "matches": pc.match_substring_regex,
    "head": lambda texts, count: pc.utf8_slice_codeunits(texts, 0, count),
    "first_group": lambda texts, pattern: pc.replace_substring_regex(texts, pattern, r"\1"),
    "lower": pc.utf8_lower,
    "trim": pc.utf8_trim,
    "xxhash64": xxhash64,
    "text": spell,
    "join_elements": _join_elements,
    "bytes": pc.binary_length,
    "characters": pc.utf8_length,
    "elements": pc.list_value_length,
    "array": _array,
    "concatenate": _concatenate,
}
