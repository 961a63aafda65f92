"""The Arrow types that stages see: one for each of Spark's, so that both engines agree."""

import pyarrow as pa
from pyarrow import types

from nearjoin.read.text.json_shapes import Shape

# Arrow has no such type. `ml_array` reads its values.
ML_VECTOR = pa.opaque(pa.null(), "vector", "spark")

_SIGNED = {8: pa.int16(), 16: pa.int32(), 32: pa.int64(), 64: pa.decimal128(20, 0)}
_JSON_TYPES = {"bigint": pa.int64(), "double": pa.float64(), "boolean": pa.bool_()}
_NAMES = {
    pa.null(): "void",
    pa.bool_(): "boolean",
    pa.int8(): "tinyint",
    pa.int16(): "smallint",
    pa.int32(): "int",
    pa.int64(): "bigint",
    pa.date32(): "date",
    pa.timestamp("us", "UTC"): "timestamp",
    pa.timestamp("us"): "timestamp_ntz",
}


def plain_type(kind: pa.DataType) -> pa.DataType:
    """As Spark reads such a column from Parquet. A type that Spark lacks stays as it is."""
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return plain_type(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType) and not isinstance(kind, pa.OpaqueType):
        return plain_type(kind.storage_type)
    if types.is_map(kind):
        return pa.map_(plain_type(kind.key_type), plain_type(kind.item_type))
    if types.is_struct(kind):
        return pa.struct(plain_schema(pa.schema(kind)))
    if types.is_nested(kind) and hasattr(kind, "value_type"):
        return pa.list_(pa.field("element", plain_type(kind.value_type)))
    if types.is_unsigned_integer(kind):
        return _SIGNED[kind.bit_width]
    if types.is_timestamp(kind):
        return pa.timestamp("ns" if kind.unit == "ns" else "us", kind.tz and "UTC")
    if types.is_decimal(kind) and kind.precision <= 38:
        return pa.decimal128(kind.precision, kind.scale)
    if types.is_large_string(kind) or types.is_string_view(kind):
        return pa.string()
    if kind in (pa.large_binary(), pa.binary_view()) or types.is_fixed_size_binary(kind):
        return pa.binary()
    return pa.int64() if types.is_duration(kind) else pa.date32() if types.is_date(kind) else kind


def plain_schema(schema: pa.Schema) -> pa.Schema:
    return pa.schema([(field.name, plain_type(field.type)) for field in schema])


def json_type(shape: Shape) -> pa.DataType:
    """Of JSON values with this shape."""
    if isinstance(shape, list):
        return pa.list_(pa.field("element", json_type(shape[0])))
    if isinstance(shape, dict) and shape:
        return pa.struct([(key, json_type(shape[key])) for key in sorted(shape)])
    if isinstance(shape, int):
        return pa.decimal128(shape, 0)
    return _JSON_TYPES.get(shape or "", pa.string())


def type_name(kind: pa.DataType) -> str:
    """Spark's name for a plain type. Messages use it, and a state stores it."""
    if isinstance(kind, pa.OpaqueType):
        return str(kind.type_name)
    if types.is_decimal(kind):
        return f"decimal({kind.precision},{kind.scale})"
    if types.is_map(kind):
        return f"map<{type_name(kind.key_type)},{type_name(kind.item_type)}>"
    if types.is_list(kind):
        return f"array<{type_name(kind.value_type)}>"
    if types.is_struct(kind):
        return f"struct<{','.join(f'{field.name}:{type_name(field.type)}' for field in kind)}>"
    return _NAMES.get(kind, str(kind))


def is_number(kind: pa.DataType) -> bool:
    return bool(types.is_integer(kind) or is_fraction(kind))


def is_fraction(kind: pa.DataType) -> bool:
    return bool(types.is_floating(kind) or types.is_decimal(kind))


def is_key(kind: pa.DataType) -> bool:
    """Whether its values can be ids or blocks."""
    is_dated = types.is_date(kind) or types.is_timestamp(kind)
    return is_number(kind) or is_dated or kind in (pa.string(), pa.binary(), pa.bool_())


def is_scalar(kind: pa.DataType) -> bool:
    """Whether its values have an order and a spelling."""
    if isinstance(kind, pa.OpaqueType):
        return bool(kind.type_name.startswith(("interval ", "time")))
    return not types.is_nested(kind)
