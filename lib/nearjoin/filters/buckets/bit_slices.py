"""The search of large buckets of sets, by bit-sliced signatures.

The entries are taken in blocks of 512 lanes, by ascending size. A block is indexed as slices: for
each hash of a token, which lanes have no token with that hash. Each smaller entry then goes through
its own tokens, rarest first, and counts the misses of all 512 at once. A token that a set has is
never a miss, so an overlap is at most the entry's room less its misses. A lane is therefore dropped
only when its pair cannot qualify, and nearly all are dropped within a few rounds.

Where sets have little in common, a lane holds the union of several, as in group testing. What the
union lacks, each of them lacks, so the bound still holds and one count drops them all.
"""

from collections.abc import Iterator
from math import isnan
from typing import NamedTuple, cast

import numpy as np

from nearjoin.filters.base import (
    CLOSE,
    INDEXED,
    RIGHT,
    SLICE_STEPS,
    SLICED,
    VERIFIED,
    Found,
    Owner,
    Search,
    empty_found,
    first_found,
    report,
)
from nearjoin.filters.buckets.costs import STEP_SECONDS
from nearjoin.filters.buckets.layer import Layer, owns_pair
from nearjoin.filters.buckets.miss_counts import LANES
from nearjoin.filters.buckets.sketch import Outline
from nearjoin.filters.buckets.slice_index import (
    MOST_SURVIVORS,
    Block,
    SliceIndex,
    empty_index,
    index_block,
    is_probed,
    list_entries,
    probe_block,
)
from nearjoin.filters.buckets.slice_survivors import (
    BlockSketches,
    empty_sketches,
    list_close_pairs,
    sketch_block,
)
from nearjoin.jit import Array, inlined, kernel
from nearjoin.jit.bits import prefetch_at
from nearjoin.jit.forest import root_of, unite
from nearjoin.jit.grouping import AHEAD
from nearjoin.measures.base import Judge
from nearjoin.measures.bounds import Rule
from nearjoin.records.ragged import Ragged
from nearjoin.records.sets import Sets

# A lane holds up to 2 ** this many sets, as many as a tile of sketches.
_MOST_SHIFT = 3
# The sets a lane are chosen after so many steps, and again whenever those have grown by a third.
FIRST_CHOICE_STEPS = int(2e-3 / STEP_SECONDS)
_TRIED_PROBES = 1024
# The places in `_Scan.cursor`. A bucket has two passes: its LEFT or BOTH entries probe, then RIGHT.
_PASS, _PROBES, _STORED, _START, _STOP, _SHIFT, _MASK, _PROBE, _PROBED, _STEPS, _DUE = range(11)


class _Scan(NamedTuple):
    sliced: SliceIndex
    sketches: BlockSketches
    chosen: Array
    scales: Array
    first_choice: int
    work: Array
    cursor: Array
    close: Array  # [pair, (entry, partner, origin)]: those that the sketches allow too


def scan_slices(
    search: Search,
    rule: Rule,
    outline: Outline,
    layer: Layer,
    chosen: Array,
    judge: Judge,
    owner: Owner,
) -> Iterator[Found]:
    """Search these buckets of the layer."""
    sets = cast(Sets, search.records)
    index = empty_index(sets, rule, outline, layer, search.repeated, chosen)
    cursor = np.zeros(_DUE + 1, np.int64)
    cursor[_PASS] = -1
    # The kernel stops only when it has tested all its survivors.
    close = np.empty((search.batch_size + (MOST_SURVIVORS << _MOST_SHIFT), 3), np.int32)
    sketches = empty_sketches(outline, LANES << _MOST_SHIFT)
    state = _Scan(
        index, sketches, chosen, search.scales, FIRST_CHOICE_STEPS, search.work, cursor, close
    )
    found = empty_found(search.batch_size)
    while count := _scan(state, search.batch_size):
        for start in range(0, count, search.batch_size):
            pairs = close[start : min(start + search.batch_size, count)]
            if kept := _verify(
                layer, sets.tokens, search.forest, search.work, pairs, judge, owner, found
            ):
                yield first_found(found, kept)


@kernel
def _scan(state: _Scan, batch_size: int) -> int:
    """Go on from the cursor until half a batch of pairs is close, or to the end."""
    cursor, index, count = state.cursor, state.sliced, 0
    while 2 * count < batch_size:
        bucket, side = state.chosen[max(cursor[_PASS], 0) >> 1], cursor[_PASS] & 1
        origin = index.layer.origin[bucket]
        if cursor[_PROBE] < cursor[_PROBES]:
            entries = index.stored[cursor[_START] : cursor[_STOP]]
            block = Block(entries, cursor[_SHIFT], cursor[_MASK], side)
            cursor[_PROBE], probed, survivors, pairs, steps = probe_block(
                index, block, cursor[_PROBE], cursor[_PROBES], 1
            )
            cursor[_PROBED] += probed
            cursor[_STEPS] += steps
            state.work[origin, SLICED] += pairs
            state.work[origin, SLICE_STEPS] += steps
            close = state.close[count:]
            listed = list_close_pairs(index, block, state.sketches, survivors, close)
            for pair in range(listed):
                close[pair, 2] = origin
            count += listed
        elif cursor[_STOP] < cursor[_STORED] and cursor[_PROBES]:
            _next_block(state, origin, side)
        elif cursor[_PASS] + 1 < 2 * len(state.chosen):
            following = cursor[_PASS] + 1
            for place in range(len(cursor)):
                cursor[place] = 0
            probes, stored = list_entries(index, state.chosen[following >> 1], following & 1)
            cursor[_PASS], cursor[_STORED] = following, stored
            cursor[_PROBE] = cursor[_PROBES] = probes
        else:
            break
    return count


@inlined
def _next_block(state: _Scan, origin: int, side: int) -> None:
    cursor, index, scale = state.cursor, state.sliced, state.scales[origin]
    rest = index.stored[cursor[_STOP] : cursor[_STORED]]
    # A block of a sample has fewer lanes, so that its sizes spread about as little as they will.
    lanes = min(max(int(LANES / scale), 64), LANES)
    most = 0
    while most < _MOST_SHIFT and lanes << most < len(rest):
        most += 1
    if cursor[_STEPS] * scale * scale >= state.first_choice and cursor[_STEPS] >= cursor[_DUE]:
        cursor[_SHIFT] = _cheapest_shift(state, rest, lanes, most, side)
        cursor[_DUE] = cursor[_STEPS] * 4 // 3
    shift = cursor[_SHIFT] = min(cursor[_SHIFT], most)
    entries = rest[: lanes << shift]
    cursor[_START], cursor[_STOP] = cursor[_STOP], cursor[_STOP] + len(entries)
    if is_probed(index, entries):
        cursor[_MASK], tokens = index_block(index, entries, shift)
        cursor[_PROBE] = cursor[_PROBED] = 0
        state.work[origin, INDEXED] += tokens
        sketch_block(index, entries, state.sketches)


@inlined
def _cheapest_shift(state: _Scan, rest: Array, lanes: int, most: int, side: int) -> int:
    """Try some probes on ever more sets a lane, while that takes fewer steps for each pair."""
    stride, least = state.cursor[_PROBED] // _TRIED_PROBES + 1, np.inf
    for shift in range(most + 1):
        entries = rest[: lanes << shift]
        block = Block(entries, shift, index_block(state.sliced, entries, shift)[0], side)
        _, _, _, pairs, steps = probe_block(state.sliced, block, 0, state.cursor[_PROBES], stride)
        if pairs == 0 or steps / pairs > 0.9 * least:
            return max(shift - 1, 0)
        least = steps / pairs
    return most


@kernel
def _verify(
    layer: Layer,
    tokens: Ragged,
    forest: Array,
    work: Array,
    close: Array,
    judge: Judge,
    owner: Owner,
    found: Found,
) -> int:
    records, count, last = layer.buckets.record, 0, len(close) - 1
    a_line = 64 // tokens.values.itemsize
    for place in range(len(close)):
        for end in range(2):
            prefetch_at(records, close[min(place + 2 * AHEAD, last), end])
            prefetch_at(tokens.offsets, records[close[min(place + AHEAD, last), end]])
            first = tokens.offsets[records[close[min(place + AHEAD // 2, last), end]]]
            for line in range(3):
                prefetch_at(tokens.values, first + line * a_line)
        entry, partner, origin = close[place, 0], close[place, 1], close[place, 2]
        record, other = records[entry], records[partner]
        joins_trees = len(forest) > 0 and other != record
        if joins_trees and root_of(forest, record) == root_of(forest, other):
            continue
        work[origin, CLOSE] += 1
        if joins_trees or owns_pair(layer, owner, entry, partner):
            work[origin, VERIFIED] += 1
            left, right = (other, record) if layer.buckets.role[entry] == RIGHT else (record, other)
            score = judge.compare(left, right)
            count = report(found, count, left, right, score, origin)
            if joins_trees and not isnan(score):
                unite(forest, record, other)
    return count
