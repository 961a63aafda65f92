"""The Arrow types that stages see, and the way there and back from a user's own types.

There is one plain type for each of Spark's, so that both engines agree. A value that Spark has no
type for travels as text that says it exactly, and has the same order unless it is a decimal.
"""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

_SIGNED = {8: pa.int16(), 16: pa.int32(), 32: pa.int64(), 64: pa.decimal128(20, 0)}
DIGITS_OF_UNITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_HEXADECIMAL = np.frombuffer(b"0123456789abcdef", np.uint8)
_UUID_DIGITS = np.delete(np.arange(36), [8, 13, 18, 23])


def plain_type(kind: pa.DataType) -> pa.DataType:
    """A type that no result could hold, such as a union, raises ArrowNotImplementedError."""
    if isinstance(kind, pa.OpaqueType) and kind.vendor_name == "spark":
        return kind
    if travels_as_text(kind):
        return pa.string()
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return plain_type(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    if types.is_map(kind):
        return pa.map_(plain_type(kind.key_type), plain_type(kind.item_type))
    if types.is_union(kind) or types.is_interval(kind) or kind == pa.struct([]):
        raise pa.ArrowNotImplementedError(f"Parquet has no type for {kind}")
    if types.is_struct(kind):
        return pa.struct(plain_schema(pa.schema(kind)))
    if types.is_nested(kind):
        return pa.list_(pa.field("element", plain_type(kind.value_type)))
    if types.is_unsigned_integer(kind):
        return _SIGNED[kind.bit_width]
    if types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz and "UTC")
    if types.is_decimal(kind):
        return pa.decimal128(kind.precision, kind.scale)
    if types.is_large_string(kind) or types.is_string_view(kind):
        return pa.string()
    if kind in (pa.large_binary(), pa.binary_view()) or types.is_fixed_size_binary(kind):
        return pa.binary()
    if types.is_float16(kind):
        return pa.float32()
    return pa.int64() if types.is_duration(kind) else pa.date32() if types.is_date(kind) else kind


def plain_schema(schema: pa.Schema) -> pa.Schema:
    return pa.schema([(field.name, plain_type(field.type)) for field in schema])


def travels_as_text(kind: pa.DataType) -> bool:
    if types.is_decimal(kind):
        return not 0 <= kind.scale <= kind.precision <= 38
    is_fine = types.is_timestamp(kind) and kind.unit == "ns"
    return bool(is_fine or types.is_time(kind) or types.is_null(kind) or kind == pa.uuid())


def types_in(kind: pa.DataType, depth: int = 0) -> list[tuple[pa.DataType, int]]:
    """This type and all those inside it, each with the number of levels above it."""
    if types.is_dictionary(kind):
        return types_in(kind.value_type, depth)
    stored = kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind
    inner = (stored.field(place).type for place in range(stored.num_fields))
    return [(kind, depth), *(found for each in inner for found in types_in(each, depth + 1))]


def with_types(kind: pa.DataType, change: Callable[[pa.DataType], pa.DataType]) -> pa.DataType:
    """With a change to each type in it that is no struct, map or list."""

    def changed(field: pa.Field) -> pa.Field:
        return field.with_type(with_types(field.type, change))

    if types.is_struct(kind):
        return pa.struct(map(changed, kind))
    if types.is_map(kind):
        return pa.map_(changed(kind.key_field), changed(kind.item_field), kind.keys_sorted)
    if types.is_list(kind) or types.is_fixed_size_list(kind):
        return pa.list_(changed(kind.value_field), getattr(kind, "list_size", -1))
    return pa.large_list(changed(kind.value_field)) if types.is_large_list(kind) else change(kind)


def leaves_of(kind: pa.DataType) -> list[pa.DataType]:
    """The types of the columns that Parquet stores for this one, in their order."""
    stored = (getattr(each, "storage_type", each) for each, _ in types_in(kind))
    return [each for each in stored if not each.num_fields]


def convert(values: pa.Array, kind: pa.DataType) -> pa.Array:
    """To the plain type, back from it, or to a wider type. A loss raises ArrowInvalid."""
    own = values.type
    if own == kind:
        return values
    if types.is_null(own) or types.is_null(kind):
        return pa.nulls(len(values), kind)
    if types.is_run_end_encoded(own):
        return convert(pc.run_end_decode(values), kind)
    if types.is_dictionary(kind):
        encoded = convert(values, kind.value_type).dictionary_encode()
        indices = encoded.indices.cast(kind.index_type)
        return pa.DictionaryArray.from_arrays(indices, encoded.dictionary, ordered=kind.ordered)
    if types.is_dictionary(own):
        return _take(convert(values.dictionary, kind), values.indices)
    if kind == pa.string() and travels_as_text(own):
        return _to_text(values)
    if own == pa.string() and travels_as_text(kind):
        return _from_text(values, kind)
    if isinstance(own, pa.BaseExtensionType):
        return convert(values.storage, kind)
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, convert(values, kind.storage_type))
    if types.is_struct(kind):
        given = dict(zip((field.name for field in own), values.flatten(), strict=True))
        fields = [_as_field(given.get(f.name, pa.nulls(len(values))), f) for f in kind]
        return pa.StructArray.from_arrays(fields, fields=list(kind), mask=values.is_null())
    return _convert_lists(values, kind) if types.is_nested(kind) else values.cast(kind)


def _convert_lists(values: pa.Array, kind: pa.DataType) -> pa.Array:
    """Of any kind of list, or of maps, which are lists of entries."""
    rows, is_valid = len(values), values.is_valid()
    if types.is_map(values.type):
        values = _nested(pa.list_(values.type.field(0)), values, values.values)
    lengths = pc.list_value_length(values).fill_null(0).to_numpy()
    ends, elements = np.append(0, np.cumsum(lengths)), values.flatten()
    if types.is_map(kind):
        entries = zip(elements.flatten(), kind.field(0).type, strict=True)
        parts = [convert(part, field.type) for part, field in entries]
        elements = pa.StructArray.from_arrays(parts, fields=list(kind.field(0).type))
    is_large = types.is_large_list(kind) or types.is_large_list_view(kind)
    buffers = [pa.py_buffer(ends.astype(np.int64 if is_large else np.int32))]
    if types.is_list_view(kind) or types.is_large_list_view(kind):
        buffers.append(pa.py_buffer(lengths.astype(np.int64 if is_large else np.int32)))
    elif types.is_fixed_size_list(kind):
        buffers = []
        if (lengths != kind.list_size * is_valid.to_numpy(zero_copy_only=False)).any():
            raise pa.ArrowInvalid(f"a list has not {kind.list_size} elements")
        if values.null_count:  # A null list has its slots too.
            places = (ends[:-1, None] + np.arange(kind.list_size)).ravel()
            is_null = np.repeat(lengths == 0, kind.list_size)
            elements = _take(elements, pa.array(places, mask=is_null))
    validity = pa.concat_arrays([is_valid]).buffers()[1] if values.null_count else None
    children = [_as_field(elements, kind.field(0))]
    return pa.Array.from_buffers(kind, rows, [validity, *buffers], children=children)


def _take(values: pa.Array, places: pa.Array | np.ndarray) -> pa.Array:
    """Arrow cannot take from views of text or bytes, at any depth."""
    solid = convert(values, with_types(values.type, without_view))
    return convert(solid.take(places), values.type)


def without_view(kind: pa.DataType) -> pa.DataType:
    if types.is_string_view(kind):
        return pa.string()
    return pa.binary() if types.is_binary_view(kind) else kind


def _nested(kind: pa.DataType, like: pa.Array, *children: pa.Array) -> pa.Array:
    buffers = like.buffers()[: kind.num_buffers]
    return pa.Array.from_buffers(kind, len(like), buffers, -1, like.offset, list(children))


def _as_field(values: pa.Array, field: pa.Field) -> pa.Array:
    """Parquet's writer refuses a null in a field that may not be null, also under a null parent."""
    values = convert(values, field.type)
    if field.nullable or not values.null_count:
        return values
    is_valid = values.is_valid().to_numpy(zero_copy_only=False)
    if is_valid.any():
        return _take(values, np.where(is_valid, np.arange(len(values)), is_valid.argmax()))
    return _zeros(len(values), field.type)


def _zeros(count: int, kind: pa.DataType) -> pa.Array:
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, _zeros(count, kind.storage_type))
    if types.is_dictionary(kind):
        return convert(_zeros(count, kind.value_type), kind)
    each = 1 if types.is_struct(kind) else getattr(kind, "list_size", 0)
    children = [_zeros(count * each, kind.field(at).type) for at in range(kind.num_fields)]
    # Apart from its validity bitmap, a new array of nulls holds zeros.
    buffers = pa.nulls(count, kind).buffers()[1 : kind.num_buffers]
    return pa.Array.from_buffers(kind, count, [None, *buffers], children=children or None)


def _to_text(values: pa.Array) -> pa.Array:
    kind = values.type
    if kind == pa.uuid():
        stored = values.storage
        data = _bytes_of(stored, 16)
        texts = np.full((len(values), 36), ord("-"), np.uint8)
        texts[:, _UUID_DIGITS] = _HEXADECIMAL[np.dstack([data >> 4, data & 15]).reshape(-1, 32)]
        return _of_bytes(texts, stored).cast(pa.binary()).cast(pa.string())
    if types.is_time(kind):  # Arrow's own cast has no 24:00:00.
        ticks = values.view(pa.int32() if kind.bit_width == 32 else pa.int64()).cast(pa.int64())
        hours = pc.divide(ticks, 3600 * 10 ** DIGITS_OF_UNITS[kind.unit]).cast(pa.string())
        rest = pc.utf8_slice_codeunits(ticks.view(pa.timestamp(kind.unit)).cast(pa.string()), 13)
        return pc.binary_join_element_wise(pc.ascii_lpad(hours, 2, "0"), rest, "")
    if types.is_timestamp(kind):
        texts = values.view(pa.timestamp("ns")).cast(pa.string())
        return pc.binary_join_element_wise(texts, "Z", "") if kind.tz else texts
    return values.cast(pa.string())


def _from_text(texts: pa.Array, kind: pa.DataType) -> pa.Array:
    if kind == pa.uuid():
        digits = _bytes_of(texts.cast(pa.binary()).cast(pa.binary(36)), 36)[:, _UUID_DIGITS]
        halves = (digits & 15) + 9 * (digits >> 6)
        data = halves[:, ::2] << 4 | halves[:, 1::2]
        return pa.ExtensionArray.from_storage(kind, _of_bytes(data, texts))
    if types.is_time(kind):
        hours = pc.utf8_slice_codeunits(texts, 0, 2).cast(pa.int64())
        rest = pc.utf8_replace_slice(texts, 0, 2, "1970-01-01 00").cast(pa.timestamp(kind.unit))
        ticks = pc.add(
            pc.multiply(hours, 3600 * 10 ** DIGITS_OF_UNITS[kind.unit]), rest.view(pa.int64())
        )
        return ticks.cast(pa.int32() if kind.bit_width == 32 else pa.int64()).view(kind)
    if types.is_timestamp(kind):  # Arrow's own cast overflows in the first second of the range.
        seconds = pc.utf8_slice_codeunits(texts, 0, 19).cast(pa.timestamp("s")).view(pa.int64())
        fraction = pc.utf8_slice_codeunits(texts, 20, 29).cast(pa.int64())
        return pc.add(pc.multiply(seconds, 10**9), fraction).view(kind)
    return texts.cast(kind)


def _bytes_of(values: pa.Array, width: int) -> np.ndarray:
    data = np.frombuffer(values.buffers()[1] or b"", np.uint8)
    return data[width * values.offset :][: width * len(values)].reshape(-1, width)


def _of_bytes(rows: np.ndarray, like: pa.Array) -> pa.Array:
    """Null where `like` is."""
    kind, data = pa.binary(rows.shape[1]), pa.py_buffer(np.ascontiguousarray(rows).ravel())
    return pc.if_else(like.is_valid(), pa.Array.from_buffers(kind, len(rows), [None, data]), None)
