"""A partition's shuffle blocks, held so that a task never loads more than its memory budget."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import combinations, product
from tempfile import TemporaryFile
from typing import Any, NamedTuple, TypeVar
from zlib import crc32

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, offsets_of
from nearjoin.records.ragged import runs_within
from nearjoin.steps.shuffle_blocks import ShuffleBlock, merge
from nearjoin.steps.spills import spill_folder

Piece = TypeVar("Piece")

# Blocks are ordered by a checksum of so many bytes at each end: ids at one, records at the other.
_MARKED_BYTES = 1 << 14


class _Stored(NamedTuple):
    mark: int
    memory: int
    contents: pa.Buffer | tuple[int, int]  # or else its start and length in the file


class Spool:
    """The planner sizes partitions to fit. One that its sample misjudged is searched in pieces."""

    def __init__(self, task_memory: int, files: ExitStack) -> None:
        # Records cost a task over three times their bytes, so a partition that fits is not spilled.
        self._budget, self._files, self._room = task_memory, files, task_memory // 3
        self._sides: tuple[list[_Stored], list[_Stored]] = ([], [])

    @cached_property
    def _file(self) -> Any:
        return self._files.enter_context(TemporaryFile(dir=spill_folder()))

    def add(self, side: int, memory: int, payload: pa.Buffer) -> None:
        contents = memoryview(payload)
        mark = crc32(contents[:_MARKED_BYTES]) << 32 | crc32(contents[-_MARKED_BYTES:])
        self._room -= len(payload)
        place = payload if self._room >= 0 else (self._file.tell(), self._file.write(payload))
        self._sides[side].append(_Stored(mark, memory, place))

    def rounds(self, *, self_join: bool) -> Iterator[list[ShuffleBlock]]:
        """Shuffle blocks to search within, or two to search across, that cover every pair once."""
        budget = self._budget
        fits = sum(stored.memory for side in self._sides for stored in side) <= budget
        left, right = (_pieces(side, budget if fits else budget // 2) for side in self._sides)
        if fits:  # One round, which need not hold the blocks beside their records.
            for side in self._sides:
                side.clear()
        if self_join:
            yield from ([self._load(piece, last=fits)] for piece in left)
        for pieces in combinations(left, 2) if self_join else product(left, right):
            yield [self._load(piece, last=fits) for piece in pieces]

    def crossings(
        self, read: Callable[[ShuffleBlock], Piece]
    ) -> Iterator[tuple[Piece, Iterator[Piece]]]:
        """Each piece of the left side, with all pieces of the right, which is cut the least."""
        left, right = (sum(stored.memory for stored in side) for side in self._sides)
        share = min(right, max(self._budget * 2 // 3, self._budget - left))
        lefts, rights = map(_pieces, self._sides, (self._budget - share, share))
        for side in self._sides:
            side.clear()
        for piece in lefts:
            loaded = (read(self._load(each, last=piece is lefts[-1])) for each in rights)
            yield read(self._load(piece, last=True)), loaded

    def _load(self, piece: list[_Stored], *, last: bool) -> ShuffleBlock:
        merged = merge([ShuffleBlock.from_buffer(self._read(each.contents)) for each in piece])
        if last:
            piece.clear()
        return merged

    def _read(self, contents: pa.Buffer | tuple[int, int]) -> Array:
        if isinstance(contents, tuple):
            self._file.seek(contents[0])
            contents = self._file.read(contents[1])
        return np.frombuffer(contents, np.uint8)


def _pieces(shuffle_blocks: list[_Stored], budget: int) -> list[list[_Stored]]:
    # Spark delivers the nearest first, and the work of a search depends a little on the order.
    shuffle_blocks = sorted(shuffle_blocks, key=lambda stored: stored.mark)
    memory = offsets_of(np.array([stored.memory for stored in shuffle_blocks], np.int64))
    return [shuffle_blocks[start:stop] for start, stop in runs_within(memory, budget)]
