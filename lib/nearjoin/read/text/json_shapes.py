"""The types of JSON values. Where no type would hold them all exactly, they are text."""

import json
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import Any

import pyarrow as pa

from nearjoin.errors import InputError
from nearjoin.read.limits import MOST_COLUMNS, MOST_JSON_LEVELS, MOST_TYPE_LEVELS
from nearjoin.read.own_columns import FRACTIONS, with_note
from nearjoin.read.text.json_numbers import BEYOND_DOUBLE
from nearjoin.read.text.json_window import ONE_OBJECT

# None for null, a key of _TYPES, "string", "numerals" for numbers that only text holds, the digits
# of integers that need more than 64 bits, [the elements' shape], or {key: shape}.
Shape = Any

TOO_MANY_KEYS = (
    f"the objects have over {MOST_COLUMNS:,} different keys, which is the limit for columns. "
    "Move those that vary into a nested object."
)
# A "long" is an integer that a double would round.
_TYPES = {"integer": pa.int64(), "long": pa.int64(), "double": pa.float64(), "boolean": pa.bool_()}
_DIGITS_OF_64_BITS = 20
# A nested object with more different keys is a map of some kind.
_MOST_FIELDS = 1000


def shape_of_row(row: dict[str, Any]) -> Shape:
    """Raises RecursionError if it is nested past the limit."""
    return {key: _shape_of(member, 0) for key, member in row.items()}


def merged_rows(one: Shape, other: Shape) -> Shape:
    """It changes `one` in place, as a copy for each row would cost as much as all the keys."""
    one = {} if one is None else one
    for key, shape in (other or {}).items():
        known = one.get(key)
        one[key] = shape if known == shape else _merged(known, shape)
    return one


def json_schema(label: str, shapes: Iterable[Shape]) -> pa.Schema:
    """Of the objects in all the files of an input."""
    shape: Shape = reduce(merged_rows, shapes, {})
    if not shape:
        raise InputError(f"{label} is empty, so it has no columns. {ONE_OBJECT}")
    if len(shape) > MOST_COLUMNS:
        raise InputError(f"In {label}, {TOO_MANY_KEYS}")
    try:
        return pa.schema(_noted(field, shape[field.name]) for field in _type_of(shape))
    except UnicodeError:
        raise InputError(f"{label} has a key that escapes half a character. Mend it.") from None


def _noted(field: pa.Field, shape: Shape) -> pa.Field:
    paths = list(_fractions_in(shape))
    return with_note(field, FRACTIONS, json.dumps(paths)) if paths else field


def _fractions_in(shape: Shape) -> Iterator[list[str]]:
    if isinstance(shape, list):
        yield from _fractions_in(shape[0])
    elif isinstance(shape, dict):
        yield from ([key, *path] for key in shape for path in _fractions_in(shape[key]))
    elif shape in ("double", "numerals"):
        yield []


def _shape_of(value: Any, depth: int) -> Shape:
    match value:
        case None:
            return None
        case str():
            return "string"
        case bool():
            return "boolean"
        case float():
            return "double"
        case int() if -(1 << 63) <= value < 1 << 63:
            return "integer" if abs(value) <= 1 << 53 else "long"
        case int():
            return len(str(abs(value))) if abs(value) < 10**38 else "string"
        case _ if value is BEYOND_DOUBLE:
            return "numerals"
    if depth + 1 >= MOST_JSON_LEVELS:
        raise RecursionError
    if isinstance(value, dict):
        shape = _object({key: _shape_of(member, depth + 1) for key, member in value.items()})
    elif set(map(type, value)) in ({float}, {str}):
        shape = [_shape_of(value[0], depth)]  # This saves a call for each number of a vector.
    else:
        shape = [reduce(_merged, [_shape_of(element, depth + 1) for element in value], None)]
    return shape if depth < MOST_TYPE_LEVELS else "string"


def _object(fields: dict[str, Shape]) -> Shape:
    """Spark, and most programs that read Parquet, take Title and title for one field."""
    return fields if len(set(map(str.lower, fields))) == len(fields) <= _MOST_FIELDS else "string"


def _merged(one: Shape, other: Shape) -> Shape:
    if one is None or other is None or one == other:
        return other if one is None else one
    if isinstance(one, dict) and isinstance(other, dict):
        return _object(merged_rows(dict(one), other))
    if isinstance(one, list) and isinstance(other, list):
        return [_merged(one[0], other[0])]
    both = [one, other]
    if all(shape in ("integer", "double") for shape in both):
        return "double"
    if all(shape in ("integer", "long") for shape in both):
        return "long"
    digits = [_DIGITS_OF_64_BITS if shape in ("integer", "long") else shape for shape in both]
    if all(isinstance(count, int) for count in digits):
        return max(digits)
    are_numbers = all(isinstance(each, int) or each in ("double", "numerals") for each in digits)
    return "numerals" if are_numbers else "string"


def _type_of(shape: Shape) -> pa.DataType:
    if isinstance(shape, list):
        return pa.list_(pa.field("element", _type_of(shape[0])))
    if isinstance(shape, dict) and shape:
        return pa.struct([(key, _type_of(shape[key])) for key in sorted(shape)])
    if isinstance(shape, int):
        return pa.decimal128(shape, 0)
    return _TYPES.get(shape or "", pa.string())
