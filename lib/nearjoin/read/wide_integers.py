"""Polars' integers of 128 bits, which pyarrow refuses. Here they are decimals of 39 digits.

Parquet has them as 16 bytes, lowest first, and only the Arrow schema in its footer says more.
"""

from struct import unpack_from

import numpy as np
import pyarrow as pa

from nearjoin.errors import InputError
from nearjoin.read.own_columns import WIDE_INTEGER, note_of

STORED, DECIMAL = pa.binary(16), pa.decimal256(39, 0)
_INT = 2  # among the types of Arrow's Schema.fbs


def narrowed(schema: bytes) -> bytes:
    """A serialised schema whose columns of 128 bits have 64. Nested ones stay as they are."""
    data = bytearray(schema)

    def follow(at: int) -> int:
        return at + int(unpack_from("<I", data, at)[0])

    def slot(table: int, number: int) -> int:
        slots = table - int(unpack_from("<i", data, table)[0])
        return table + int(unpack_from("<H", data, slots + 4 + 2 * number)[0])

    fields = follow(slot(follow(slot(follow(8), 2)), 1))  # Message.header.fields
    for place in range(unpack_from("<I", data, fields)[0]):
        field = follow(fields + 4 + 4 * place)
        if data[slot(field, 2)] == _INT and data[bits := slot(follow(slot(field, 3)), 0)] == 128:
            data[bits] = 64
    return bytes(data)


def widened(schema: pa.Schema, wide: dict[str, str]) -> bytes:
    """Serialised, with 128 bits in these columns. Their widths lie where 32 and 64 differ."""

    def serialised(bits: int) -> np.ndarray:
        fields = (
            f.with_type(pa.type_for_alias(f"{wide[f.name]}{bits}")) if f.name in wide else f
            for f in schema
        )
        return np.frombuffer(pa.schema(fields, schema.metadata).serialize(), np.uint8)

    data = serialised(64)
    return np.where(data == serialised(32), data, np.uint8(128)).tobytes()


def noted_in(schema: pa.Schema) -> dict[str, str]:
    """The columns that were such integers, each with `int` or `uint`."""
    notes = {field.name: note_of(field, WIDE_INTEGER) for field in schema if field.type == DECIMAL}
    return {name: note.decode() for name, note in notes.items() if note}


def as_decimals(values: pa.Array, kind: str) -> pa.Array:
    words = np.zeros((values.offset + len(values), 4), np.int64)
    words[:, :2] = np.frombuffer(values.buffers()[1], np.int64, 2 * len(words)).reshape(-1, 2)
    if kind == "int":
        words[:, 2:] = words[:, 1:2] >> 63
    return _like(values, DECIMAL, words)


def as_stored(values: pa.Array, kind: str) -> pa.Array:
    words = np.frombuffer(values.buffers()[1], np.int64, 4 * (values.offset + len(values)))
    stored = _like(values, STORED, words.reshape(-1, 4)[:, :2])
    if not as_decimals(stored, kind).equals(values):  # the id of an earlier batch
        raise InputError(f"An id does not fit {kind}128. Give all batches one type of id.")
    return stored


def _like(values: pa.Array, kind: pa.DataType, words: np.ndarray) -> pa.Array:
    buffers = [values.buffers()[0], pa.py_buffer(words.tobytes())]
    return pa.Array.from_buffers(kind, len(values), buffers, offset=values.offset)
