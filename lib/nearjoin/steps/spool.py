"""A partition's shuffle blocks, held so that a task never loads more than its memory budget."""

from collections.abc import Iterator
from itertools import combinations, product
from tempfile import SpooledTemporaryFile
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pyarrow as pa

from nearjoin.jit import offsets_of
from nearjoin.records.ragged import runs_within
from nearjoin.steps.plan import Plan
from nearjoin.steps.shuffle_blocks import ShuffleBlock, merge

# The ids at a shuffle block's start and the records at its end tell it from the others.
_MARKED_BYTES = 1 << 14


class _Stored(NamedTuple):
    mark: int
    start: int
    length: int
    memory: int


class Spool:
    """The planner sizes partitions to fit. One that its sample misjudged is searched in pieces."""

    def __init__(self, plan: Plan, file: SpooledTemporaryFile[bytes]) -> None:
        self._plan = plan
        self._file = file
        self._sides: tuple[list[_Stored], list[_Stored]] = ([], [])

    def add(self, side: int, memory: int, payload: pa.Buffer) -> None:
        contents = memoryview(payload)
        mark = crc32(contents[:_MARKED_BYTES]) << 32 | crc32(contents[-_MARKED_BYTES:])
        self._sides[side].append(_Stored(mark, self._file.tell(), len(payload), memory))
        self._file.write(payload)

    def rounds(self) -> Iterator[list[ShuffleBlock]]:
        """Shuffle blocks to search within, or two to search across, that cover every pair once."""
        budget = self._plan.task_memory
        fits = sum(stored.memory for side in self._sides for stored in side) <= budget
        left, right = (_pieces(side, budget if fits else budget // 2) for side in self._sides)
        if self._plan.self_join:
            yield from ([self._load(piece)] for piece in left)
        for pieces in combinations(left, 2) if self._plan.self_join else product(left, right):
            yield [self._load(piece) for piece in pieces]

    def _load(self, piece: list[_Stored]) -> ShuffleBlock:
        shuffle_blocks = []
        for stored in piece:
            self._file.seek(stored.start)
            payload = np.empty(stored.length, np.uint8)
            self._file.readinto(payload.data)
            shuffle_blocks.append(ShuffleBlock.from_buffer(payload))
        return merge(shuffle_blocks)


def _pieces(shuffle_blocks: list[_Stored], budget: int) -> list[list[_Stored]]:
    # Spark delivers the nearest first, and the work of a search depends a little on the order.
    shuffle_blocks = sorted(shuffle_blocks)
    memory = offsets_of(np.array([stored.memory for stored in shuffle_blocks], np.int64))
    return [shuffle_blocks[start:stop] for start, stop in runs_within(memory, budget)]
