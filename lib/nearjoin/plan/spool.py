"""A cell's parcels, held so that a task never loads more than its memory budget."""

from collections.abc import Iterator
from itertools import combinations, product
from tempfile import SpooledTemporaryFile
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pyarrow as pa

from nearjoin.jit import offsets_of
from nearjoin.plan.parcels import Parcel, merge
from nearjoin.plan.plan import Plan
from nearjoin.records.ragged import runs_within

# The ids at a parcel's start and the records at its end tell it from the others.
_MARKED_BYTES = 1 << 14


class _Stored(NamedTuple):
    mark: int
    start: int
    length: int
    memory: int


class Spool:
    """The planner sizes cells to fit. One that its sample misjudged is searched in pieces."""

    def __init__(self, plan: Plan, file: SpooledTemporaryFile[bytes]) -> None:
        self._plan = plan
        self._file = file
        self._sides: tuple[list[_Stored], list[_Stored]] = ([], [])

    def add(self, side: int, memory: int, payload: pa.Buffer) -> None:
        contents = memoryview(payload)
        mark = crc32(contents[:_MARKED_BYTES]) << 32 | crc32(contents[-_MARKED_BYTES:])
        self._sides[side].append(_Stored(mark, self._file.tell(), len(payload), memory))
        self._file.write(payload)

    def rounds(self) -> Iterator[list[Parcel]]:
        """Parcels to search within, or two to search across, that cover every pair once."""
        budget = self._plan.task_memory
        fits = sum(stored.memory for side in self._sides for stored in side) <= budget
        left, right = (_pieces(side, budget if fits else budget // 2) for side in self._sides)
        if self._plan.self_join:
            yield from ([self._load(piece)] for piece in left)
        for pieces in combinations(left, 2) if self._plan.self_join else product(left, right):
            yield [self._load(piece) for piece in pieces]

    def _load(self, piece: list[_Stored]) -> Parcel:
        parcels = []
        for stored in piece:
            self._file.seek(stored.start)
            payload = np.empty(stored.length, np.uint8)
            self._file.readinto(payload.data)
            parcels.append(Parcel.from_buffer(payload))
        return merge(parcels)


def _pieces(parcels: list[_Stored], budget: int) -> list[list[_Stored]]:
    # Spark delivers the nearest first, and the work of a search depends a little on the order.
    parcels = sorted(parcels)
    memory = offsets_of(np.array([stored.memory for stored in parcels], np.int64))
    return [parcels[start:stop] for start, stop in runs_within(memory, budget)]
