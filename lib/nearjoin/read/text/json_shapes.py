"""The types of JSON values, inferred as Spark would."""

from functools import reduce
from typing import Any

from nearjoin.errors import InputError
from nearjoin.read.text.json_window import ONE_OBJECT

# None for null, a type's name in Spark, the digits of integers that need more than 64 bits,
# [the elements' shape], or {key: shape}.
Shape = Any

_DIGITS_OF_BIGINT = 20


def shape_of(value: Any) -> Shape:
    match value:
        case None:
            return None
        case str():
            return "string"
        case bool():
            return "boolean"
        case int() if abs(value) < 10**38:
            return "bigint" if -(1 << 63) <= value < 1 << 63 else len(str(abs(value)))
        case dict():
            return {key: shape_of(member) for key, member in value.items()}
        case list() if set(map(type, value)) in ({float}, {str}):
            return [shape_of(value[0])]  # Vectors are long, and this spares a call a number.
        case list():
            return [reduce(merged, map(shape_of, value), None)]
    return "double"


def merged(one: Shape, other: Shape) -> Shape:
    if one is None or other is None or one == other:
        return other if one is None else one
    if isinstance(one, dict) and isinstance(other, dict):
        return {key: merged(one.get(key), other.get(key)) for key in one | other}
    if isinstance(one, list) and isinstance(other, list):
        return [merged(one[0], other[0])]
    if not all(shape in ("bigint", "double") or isinstance(shape, int) for shape in (one, other)):
        return "string"
    if "double" in (one, other):
        return "double"
    return max(_DIGITS_OF_BIGINT if shape == "bigint" else shape for shape in (one, other))


def common_shape(label: str, findings: list[dict[str, Any]]) -> Shape:
    """Of the objects in all the files of an input."""
    shape: Shape = reduce(merged, (found["shape"] for found in findings), {})
    if not shape:
        raise InputError(f"{label} is empty, so it has no columns. {ONE_OBJECT}")
    by_lower_case: dict[str, str] = {}
    for key in sorted(shape):
        if (other := by_lower_case.setdefault(key.lower(), key)) != key:
            raise InputError(
                f"{label} has the keys {other[:60]!r} and {key[:60]!r}, which Spark takes for "
                "one column. Spell them alike, or rename one."
            )
    return shape
