"""The test by sketches of the sets in the lanes that the count of misses has left.

A lane's sets lie in one tile of sketches, so one pass tests them all. It allows a pair the misses
that the block's smallest set could have, which are no fewer than its own.
"""

from typing import NamedTuple

import numpy as np

from nearjoin.filters.buckets.sketch import (
    LANES,
    OWN_SIZE,
    SKETCH,
    Outline,
    close_lanes,
    fold_into,
    may_overlap,
)
from nearjoin.filters.buckets.slice_index import Block, SliceIndex
from nearjoin.jit import Array, aligned_zeros, inlined, integers
from nearjoin.jit.bits import prefetch_at, trailing_zeros, without_lowest_one
from nearjoin.jit.grouping import AHEAD
from nearjoin.measures.bounds import required_overlap_of

# Wider sketches are folded to this, and the pairs that pass are tested again by the whole ones.
_MOST_WORDS = 8


class BlockSketches(NamedTuple):
    tiles: Array
    sizes: Array
    probe: Array  # room for one folded sketch


def empty_sketches(outline: Outline, most_sets: int) -> BlockSketches:
    words = min(outline.rows.shape[1] - SKETCH, _MOST_WORDS)
    tiles, sizes = (aligned_zeros((each * most_sets,), np.int64) for each in (words, 1))
    return BlockSketches(tiles, sizes, integers(words))


@inlined
def sketch_block(index: SliceIndex, entries: Array, sketches: BlockSketches) -> None:
    words = len(sketches.probe)
    for member in range(len(entries)):
        row = index.outline.rows[index.layer.buckets.record[entries[member]]]
        start = (member & -LANES) * words + (member & (LANES - 1))
        fold_into(row[SKETCH:], words, sketches.tiles, start, LANES)
        sketches.sizes[member] = row[OWN_SIZE]


@inlined
def list_close_pairs(
    index: SliceIndex, block: Block, sketches: BlockSketches, survivors: int, pairs: Array
) -> int:
    """Write the probe's entry and its partner for each pair that passes, and give their number."""
    records, rows, lanes = index.layer.buckets.record, index.outline.rows, index.survivors
    words, count = len(sketches.probe), 0
    is_folded = rows.shape[1] - SKETCH > words
    for place in range(survivors):
        prefetch_at(records, lanes[min(place + 2 * AHEAD, survivors - 1), 0])
        later = records[lanes[min(place + AHEAD, survivors - 1), 0]] * rows.shape[1]
        prefetch_at(rows, later + SKETCH)
        prefetch_at(rows, later + rows.shape[1] - 1)
        entry, start, stop = lanes[place, 0], lanes[place, 1], lanes[place, 2]
        probe, first = rows[records[np.uint64(entry)]][SKETCH:], start & -LANES
        if is_folded:
            fold_into(probe, words, sketches.probe, 0, 1)
            probe = sketches.probe
        close = close_lanes(sketches.tiles, probe, words, sketches.sizes, lanes[place, 3], first, 0)
        close &= (1 << (stop - first)) - (1 << (start - first))
        while close:
            partner = block.entries[np.uint64(first + trailing_zeros(close))]
            pairs[count, 0], pairs[count, 1] = entry, partner
            count += _is_close(index, entry, partner, block.side) if is_folded else True
            close = without_lowest_one(close)
    return count


@inlined
def _is_close(index: SliceIndex, entry: int, partner: int, side: int) -> bool:
    """By their rooms and whole sketches, with the overlap that these two sizes need."""
    layer, rows = index.layer, index.outline.rows
    record, other = layer.buckets.record[entry], layer.buckets.record[partner]
    need = required_overlap_of(index.rule, rows[record, OWN_SIZE], side == 1, rows[other, OWN_SIZE])
    has_room = min(layer.room[entry], layer.room[partner]) >= need
    return bool(has_room & may_overlap(index.outline, record, other, need))
