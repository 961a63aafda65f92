"""Spark's `xxhash64`: XXH64 of each value's bytes, seeded with the hash of the values before it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from nearjoin.jit import Array, inlined, kernel, offsets_of
from nearjoin.jit.bits import load_word, shift_right, wrapping_product, wrapping_sum

_SEED = 42
_P1, _P2, _P3, _P4, _P5 = np.array(
    [
        *(0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9),
        *(0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5),
    ],
    np.uint64,
).view(np.int64)


def xxhash64(*columns: pa.Array | pa.Scalar) -> pa.Array:
    hashes = np.full(1, _SEED, np.int64)
    for column in columns:
        if not isinstance(column, pa.Scalar) and len(column) != len(hashes):
            hashes = np.repeat(hashes, len(column))
        _add(pa.repeat(column, len(hashes)) if isinstance(column, pa.Scalar) else column, hashes)
    return pa.array(hashes)


def _add(column: pa.Array, hashes: Array) -> None:
    if types.is_struct(column.type):
        for field in column.flatten():
            _add(field, hashes)
        return
    if column.type == pa.int64() and not column.null_count:
        _hash_words(column.to_numpy(), hashes)
        return
    rows = np.arange(len(column) + 1)
    if types.is_list(column.type):
        rows = offsets_of(pc.list_value_length(column).fill_null(0).to_numpy())
        column = pc.list_flatten(column)
    if column.null_count:
        rows = offsets_of(column.is_valid().to_numpy(zero_copy_only=False))[rows]
        column = column.drop_null()
    if len(column):
        _hash_rows(rows, *_bytes_of(column), hashes)


def _bytes_of(values: pa.Array) -> tuple[Array, Array]:
    """Where each value starts, and the bytes, which are read-only in every case."""
    kind = values.type
    if types.is_decimal(kind):
        unscaled = values.view(pa.decimal128(kind.precision, 0))
        if kind.precision <= 18:
            return _bytes_of(unscaled.cast(pa.int64()))
        numbers = map(int, unscaled.to_pylist())
        return _bytes_of(
            pa.array(n.to_bytes(max(n, ~n).bit_length() // 8 + 1, signed=True) for n in numbers)
        )
    if kind in (pa.string(), pa.binary()):
        _, starts, contents = values.buffers()
        offsets = np.frombuffer(starts, np.int32, len(values) + 1, 4 * values.offset)
        data = np.frombuffer(contents or b"", np.uint8)
    else:
        if kind.bit_width < 32:
            values = values.cast(pa.float32() if types.is_floating(kind) else pa.int32())
        if types.is_floating(kind):  # One zero, and one NaN.
            floats = values.to_numpy()
            values = pa.array(np.where(np.isnan(floats), np.nan, floats + 0).astype(floats.dtype))
        width = values.type.bit_width // 8
        offsets = width * np.arange(values.offset, values.offset + len(values) + 1)
        data = np.frombuffer(values.buffers()[1], np.uint8)
    data.flags.writeable = False
    return offsets.astype(np.int64, copy=False), data


@inlined
def _round(state: int, word: int, bits: int, factor: int) -> int:
    state ^= word
    return wrapping_product(state << bits | shift_right(state, 64 - bits), factor)


@inlined
def _lane(lane: int, word: int) -> int:
    return _round(wrapping_sum(lane, wrapping_product(word, _P2)), 0, 31, _P1)


@inlined
def _merge(state: int, lane: int) -> int:
    return wrapping_sum(wrapping_product(state ^ _lane(0, lane), _P1), _P4)


@inlined
def _with_word(state: int, word: int) -> int:
    return wrapping_sum(_round(state, _lane(0, word), 27, _P1), _P4)


@inlined
def _finished(state: int) -> int:
    state = wrapping_product(state ^ shift_right(state, 33), _P2)
    state = wrapping_product(state ^ shift_right(state, 29), _P3)
    return state ^ shift_right(state, 32)


@kernel
def _hash_words(words: Array, hashes: Array) -> None:
    """Most values are ids or hashes, and this loop is vectorised."""
    for row in range(len(hashes)):
        hashes[row] = _finished(_with_word(wrapping_sum(hashes[row], _P5 + 8), words[row]))


@kernel
def _hash_rows(rows: Array, offsets: Array, data: Array, hashes: Array) -> None:
    """Row i has the values from rows[i] up to rows[i + 1]."""
    for row in range(len(hashes)):
        for value in range(rows[row], rows[row + 1]):
            at, end, seed = offsets[value], offsets[value + 1], hashes[row]
            state = wrapping_sum(seed, _P5)
            if end - at >= 32:
                b = wrapping_sum(seed, _P2)
                a, c, d = wrapping_sum(b, _P1), seed, wrapping_sum(seed, -_P1)
                while at + 32 <= end:
                    a, b = _lane(a, load_word(data, at)), _lane(b, load_word(data, at + 8))
                    c, d = _lane(c, load_word(data, at + 16)), _lane(d, load_word(data, at + 24))
                    at += 32
                state = wrapping_sum(
                    wrapping_sum(_round(a, 0, 1, 1), _round(b, 0, 7, 1)),
                    wrapping_sum(_round(c, 0, 12, 1), _round(d, 0, 18, 1)),
                )
                state = _merge(_merge(_merge(_merge(state, a), b), c), d)
            state = wrapping_sum(state, end - offsets[value])
            while at + 8 <= end:
                state = _with_word(state, load_word(data, at))
                at += 8
            if at + 4 <= end:
                word = 0
                for place in range(4):
                    word |= int(np.int64(data[at + place])) << 8 * place
                state = wrapping_sum(_round(state, wrapping_product(word, _P1), 23, _P2), _P3)
                at += 4
            for place in range(at, end):
                state = _round(state, wrapping_product(int(np.int64(data[place])), _P5), 11, _P1)
            hashes[row] = _finished(state)
