"""The types of JSON values, inferred as Spark would."""

from functools import reduce
from typing import Any

# None for null, a type's name in Spark, [the elements' shape], or {key: shape}.
Shape = Any

_NUMBERS = ("bigint", "decimal(38,0)", "double")  # Each holds those before it.


def shape_of(value: Any) -> Shape:
    match value:
        case None:
            return None
        case str():
            return "string"
        case bool():
            return "boolean"
        case int() if abs(value) < 10**38:
            return _NUMBERS[not -(1 << 63) <= value < 1 << 63]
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
    return (
        max(one, other, key=_NUMBERS.index) if one in _NUMBERS and other in _NUMBERS else "string"
    )


def spark_type(shape: Shape) -> str:
    if isinstance(shape, list):
        return f"array<{spark_type(shape[0])}>"
    if isinstance(shape, dict) and shape:
        fields = (f"`{key.replace('`', '``')}`:{spark_type(shape[key])}" for key in sorted(shape))
        return f"struct<{','.join(fields)}>"
    return shape or "string"
