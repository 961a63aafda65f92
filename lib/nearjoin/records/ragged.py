"""Rows of unequal length in two flat arrays, as Arrow lays them out."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, integers, kernel, offsets_of
from nearjoin.jit.bits import load_word, mix, prefetch_at
from nearjoin.jit.grouping import AHEAD, number_keys


class Ragged(NamedTuple):
    """Row i is values[offsets[i]:offsets[i + 1]]."""

    offsets: Array
    values: Array

    @property
    def rows(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Array:
        return np.diff(self.offsets)

    def take(self, rows: Array) -> "Ragged":
        rows = rows.astype(np.int64, copy=False)
        offsets = integers(len(rows) + 1)
        _add_lengths(self.offsets, rows, offsets)
        taken = Ragged(offsets, np.empty(offsets[-1], self.values.dtype))
        _copy_rows(self, rows, taken)
        return taken

    def reduced_to(self, rows: Array) -> "Ragged":
        """As `take`, but it may use up this one's memory, which is quicker than to get more."""
        if not (self.values.flags.writeable and (np.diff(rows) > 0).all()):
            return self.take(rows)
        if len(rows) == self.rows:
            return self
        offsets = offsets_of(self.lengths[rows])
        _copy_rows(self, rows.astype(np.int64, copy=False), Ragged(offsets, self.values))
        return Ragged(offsets, self.values[: offsets[-1]])


def concatenate(parts: Sequence[Ragged]) -> Ragged:
    if len(parts) == 1:
        return parts[0]
    return Ragged(
        offsets_of(np.concatenate([part.lengths for part in parts])),
        np.concatenate([part.values for part in parts]),
    )


def rows_of(matrix: Array) -> Ragged:
    return Ragged(matrix.shape[1] * np.arange(len(matrix) + 1), matrix.ravel())


def bytes_of(column: pa.Array) -> Ragged:
    """The bytes of a string or binary column, however it is sliced. Nulls come out empty."""
    column = column.cast(pa.large_binary())
    column = column.fill_null(b"") if column.null_count else column  # It always copies.
    if not len(column):
        return Ragged(np.zeros(1, np.int64), np.empty(0, np.uint8))
    _, offset_buffer, data = column.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(column) + 1, 8 * column.offset)
    # A copy, as Numba would compile every kernel a second time for read-only arrays.
    values = np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]].copy()
    return Ragged(offsets - offsets[0], values)


def runs_within(offsets: Array, budget: int) -> Iterator[tuple[int, int]]:
    """Cut rows into runs (start, stop) that weigh at most `budget`, or are one row."""
    start = 0
    while start < len(offsets) - 1:
        stop = int(np.searchsorted(offsets, offsets[start] + budget, side="right")) - 1
        stop = max(stop, start + 1)
        yield start, stop
        start = stop


def fingerprints(rows: Ragged) -> Array:
    """A hash of each row of bytes."""
    result = integers(rows.rows)
    _hash_rows(rows, result)
    return result


def first_equal_rows(rows: Ragged, hashes: Array, tags: Array) -> Array:
    """For each row, the first one with the same bytes and tag.

    A row whose hash collides with a different row's stands for itself.
    """
    numbers, table = number_keys(hashes ^ tags)
    firsts = integers(rows.rows)
    _confirm_equal(rows, tags, numbers, np.full(len(table.keys), -1), firsts)
    return firsts


@kernel
def _add_lengths(source: Array, rows: Array, offsets: Array) -> None:
    offsets[0] = 0
    for index in range(len(rows)):
        offsets[index + 1] = offsets[index] + source[rows[index] + 1] - source[rows[index]]


@kernel
def _copy_rows(source: Ragged, rows: Array, target: Ragged) -> None:
    for index in range(len(rows)):
        prefetch_at(source.offsets, rows[min(index + 2 * AHEAD, len(rows) - 1)])
        prefetch_at(source.values, source.offsets[rows[min(index + AHEAD, len(rows) - 1)]])
        read = source.values[source.offsets[rows[index]] :]
        write = target.values[target.offsets[index] : target.offsets[index + 1]]
        for place in range(len(write)):
            write[place] = read[place]


@kernel
def _hash_rows(rows: Ragged, result: Array) -> None:
    for row in range(len(result)):
        values = rows.values[rows.offsets[row] : rows.offsets[row + 1]]
        # Four chains for a long row, as one would wait for every multiplication.
        state, b, c, d = len(values), 1, 2, 3
        for place in range(0, len(values) & -32, 32):
            state, b = mix(state) ^ load_word(values, place), mix(b) ^ load_word(values, place + 8)
            c, d = mix(c) ^ load_word(values, place + 16), mix(d) ^ load_word(values, place + 24)
        if len(values) >= 32:
            state = mix(mix(mix(state) ^ b) ^ c) ^ d
        for place in range(len(values) & -32, len(values) - 7, 8):
            state = mix(state) ^ load_word(values, place)
        state = mix(state)
        for place in range(len(values) & -8, len(values)):
            state ^= int(np.int64(values[place])) << (8 * (place & 7))
        result[row] = mix(state)


@kernel
def _confirm_equal(rows: Ragged, tags: Array, numbers: Array, seen: Array, firsts: Array) -> None:
    for row in range(len(firsts)):
        first = seen[numbers[row]]
        firsts[row] = row
        if first < 0:
            seen[numbers[row]] = row
            continue
        mine = rows.values[rows.offsets[row] : rows.offsets[row + 1]]
        theirs = rows.values[rows.offsets[first] : rows.offsets[first + 1]]
        if len(mine) == len(theirs) and tags[row] == tags[first]:
            difference = 0
            for place in range(len(mine)):
                difference |= mine[place] ^ theirs[place]
            if difference == 0:
                firsts[row] = first
