"""The entries of a bucket that later, larger records can still match.

A bucket is swept in ascending size. As the size rises so does the overlap that each active entry
would need, and an entry whose room is less than that is dropped for good.
"""

from typing import NamedTuple

import numpy as np

from nearjoin.filters.buckets.sketch import (
    EQUAL_NEED,
    LANES,
    OWN_BULK,
    OWN_SIZE,
    OWN_WORDS,
    SKETCH,
    Outline,
    fold_into,
)
from nearjoin.jit import Array, inlined
from nearjoin.measures.bounds import Rule, required_overlap_of

# The rows of `ActiveEntries.columns`.
ENTRY, RECORD, SIZE, BULK, ROOM, NEED, SLACK, RUN_END = range(8)
# The places in `ActiveEntries.status`.
COUNT, JUDGED_SIZE, WORDS = range(3)


class ActiveEntries(NamedTuple):
    """Two lists, for the LEFT and the RIGHT entries; entries of role BOTH use the first.

    NEED is at most the overlap that an entry needs with any record from JUDGED_SIZE up, and
    ascends along the list. SLACK is BULK - 2 * NEED. The records from a place up to its RUN_END
    are known to be connected.
    """

    columns: Array  # [side, column, place]
    tiles: Array  # [side, sketch words in tiles]
    status: Array  # [side, cell]


def no_entries(largest_bucket: int, words: int) -> ActiveEntries:
    places = (largest_bucket // LANES + 1) * LANES
    return ActiveEntries(
        np.zeros((2, RUN_END + 1, places), np.int64),
        np.zeros((2, places * words), np.int64),
        np.zeros((2, WORDS + 1), np.int64),
    )


@inlined
def _tile_start(place: int, words: int) -> int:
    return (place & -LANES) * words + (place & (LANES - 1))


@inlined
def activate(
    active: ActiveEntries, side: int, entry: int, record: int, room: int, row: Array
) -> None:
    """Add an entry, given its record's row of the outline."""
    columns, status = active.columns[side], active.status[side]
    place = status[COUNT]
    size, need, sketch = row[OWN_SIZE], row[EQUAL_NEED], row[SKETCH:]
    if place == 0:
        status[JUDGED_SIZE], status[WORDS] = size, row[OWN_WORDS]
    columns[ENTRY, place] = entry
    columns[RECORD, place] = record
    columns[SIZE, place] = size
    columns[ROOM, place] = room
    columns[NEED, place] = need
    columns[BULK, place] = row[OWN_BULK]
    columns[SLACK, place] = row[OWN_BULK] - 2 * need
    columns[RUN_END, place] = place + 1
    fold_into(sketch, status[WORDS], active.tiles[side], _tile_start(place, status[WORDS]), LANES)
    status[COUNT] = place + 1


@inlined
def catch_up(
    active: ActiveEntries, side: int, rule: Rule, size: int, words: int, outline: Outline
) -> None:
    """Tighten the list's bounds for records of this size, unless that would gain under 3%."""
    columns, tiles, status = active.columns[side], active.tiles[side], active.status[side]
    if size <= status[JUDGED_SIZE] + (status[JUDGED_SIZE] >> 5):
        return
    kept = 0
    known_size = need = -1
    for place in range(status[COUNT]):
        if columns[SIZE, place] != known_size:
            known_size = columns[SIZE, place]
            need = required_overlap_of(rule, known_size, side == 1, size)
        if columns[ROOM, place] < need:
            continue
        target = _tile_start(kept, words)
        if words != status[WORDS]:
            fold_into(outline.rows[columns[RECORD, place], SKETCH:], words, tiles, target, LANES)
        elif kept != place:
            source = _tile_start(place, words)
            for word in range(words):
                tiles[target + LANES * word] = tiles[source + LANES * word]
        for column in range(NEED):
            columns[column, kept] = columns[column, place]
        columns[NEED, kept] = need
        columns[SLACK, kept] = columns[BULK, kept] - 2 * need
        columns[RUN_END, kept] = kept + 1
        kept += 1
    status[COUNT], status[JUDGED_SIZE], status[WORDS] = kept, size, words


@inlined
def places_within(active: ActiveEntries, side: int, room: int) -> int:
    """How many entries, from the first, need no more overlap than `room`."""
    needs = active.columns[side, NEED]
    low, high = 0, active.status[side, COUNT]
    while low < high:
        middle = (low + high) >> 1
        if needs[middle] <= room:
            low = middle + 1
        else:
            high = middle
    return low
