"""The search of large buckets of sets, by bit-sliced signatures.

The entries are taken in blocks of 512, by ascending size. A block is indexed as slices: for each
hash of a token, which of its sets have no token with that hash. Each smaller entry then goes
through its own tokens, rarest first, and counts the misses of all 512 at once. A token that a set
has is never a miss, so an overlap is at most the entry's room less its misses. A lane is therefore
dropped only when its pair cannot qualify, and nearly all are dropped within a few rounds.
"""

from collections.abc import Iterator
from math import isnan
from typing import NamedTuple, cast

import numpy as np

from nearjoin.filters.base import (
    CLOSE,
    INDEXED,
    LEFT,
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
from nearjoin.filters.buckets.costs import PROBE_STEPS, SURVIVOR_STEPS
from nearjoin.filters.buckets.layer import Layer, owns_pair
from nearjoin.filters.buckets.miss_counts import (
    FAILED,
    LANES,
    LEFT_OUT,
    MOST_SLICES,
    ONES,
    WORDS,
    ZEROS,
    count_misses,
)
from nearjoin.filters.buckets.sketch import EQUAL_NEED, OWN_SIZE, Outline, may_overlap
from nearjoin.jit import Array, aligned_zeros, inlined, integers, kernel, offsets_of
from nearjoin.jit.bits import prefetch, prefetch_at, trailing_zeros, without_lowest_one
from nearjoin.jit.forest import root_of, unite
from nearjoin.measures.base import Judge
from nearjoin.measures.bounds import Rule, required_overlap_of
from nearjoin.records.ragged import Ragged
from nearjoin.records.sets import Sets

_SLICES_A_TOKEN = 8
_LOOK_AHEAD = 16
# A probe starts on a cache line of codes, as it seldom needs more than one.
_LINE = 32
# The rows of `_Scan.probes`. A run is the probes of one size.
_ENTRY, _SIZE, _ROOM, _FIRST_CODE, _RUN_END = range(5)
# The places in `_Scan.cursor`. A bucket has two passes: its LEFT or BOTH entries probe, then RIGHT.
_PASS, _PROBES, _STORED, _BLOCK, _PROBE = range(5)


class _Scan(NamedTuple):
    rule: Rule
    outline: Outline
    tokens: Ragged
    layer: Layer
    repeated: Array
    forest: Array
    work: Array
    chosen: Array
    probes: Array  # [column, probe]
    codes: Array  # of the probes' tokens, for `count_misses`
    stored: Array  # entries
    slices: Array
    cursor: Array
    found: Found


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
    sets, (offsets, records, *_) = cast(Sets, search.records), layer.buckets
    largest = int(np.diff(offsets)[chosen].max())
    codes = int(np.diff(offsets_of(sets.sizes[records] + _LINE)[offsets])[chosen].max())
    slices = aligned_zeros((FAILED + 1, WORDS), np.int64)
    slices[ONES] = -1
    state = _Scan(
        rule,
        outline,
        sets.tokens,
        layer,
        search.repeated,
        search.forest,
        search.work,
        chosen,
        np.zeros((_RUN_END + 1, largest + _LOOK_AHEAD + 1), np.int64),
        aligned_zeros((codes,), np.uint16),
        integers(largest),
        slices,
        np.zeros(_PROBE + 1, np.int64),
        # The kernel stops only between probes, and one finds at most a blockful.
        empty_found(search.batch_size + LANES),
    )
    while state.cursor[_PASS] < 2 * len(chosen):
        if count := _scan(state, judge, owner, search.batch_size):
            yield first_found(state.found, count)


@kernel
def _scan(state: _Scan, judge: Judge, owner: Owner, batch_size: int) -> int:
    """Go on from the cursor until a batch is found."""
    cursor, count = state.cursor, 0
    while cursor[_PASS] < 2 * len(state.chosen):
        bucket, side = state.chosen[cursor[_PASS] >> 1], cursor[_PASS] & 1
        if cursor[_BLOCK] == cursor[_PROBE] == 0:
            _list_entries(state, bucket, side)
        while cursor[_BLOCK] < cursor[_STORED] and cursor[_PROBES]:
            count = _probe_block(state, judge, owner, bucket, side, count, batch_size)
            if count >= batch_size:
                return count
            cursor[_BLOCK], cursor[_PROBE] = cursor[_BLOCK] + LANES, 0
        cursor[_PASS], cursor[_BLOCK] = cursor[_PASS] + 1, 0
    return count


@inlined
def _open_tokens(state: _Scan, entry: int) -> tuple[int, int]:
    """Where those are that its key does not account for, or all if its room says nothing."""
    offsets, record = state.tokens.offsets, state.layer.buckets.record[entry]
    start, stop = offsets[record] + state.layer.position[entry] + 1, offsets[record + 1]
    return start if start <= stop else offsets[record], stop


@inlined
def _list_entries(state: _Scan, bucket: int, side: int) -> None:
    layer, probes = state.layer, state.probes
    first, stop = layer.buckets.offsets[bucket], layer.buckets.offsets[bucket + 1]
    count = stored = end = 0
    for entry in range(first, stop):
        record, role = layer.buckets.record[entry], layer.buckets.role[entry]
        prefetch(state.outline.rows[layer.buckets.record[min(entry + _LOOK_AHEAD, stop - 1)]])
        state.stored[stored] = entry
        stored += role == LEFT if side else role != LEFT
        row, room = state.outline.rows[record], layer.room[entry]
        if (role == RIGHT) != side or room < row[EQUAL_NEED]:
            continue
        low, high = _open_tokens(state, entry)
        mine, codes = state.tokens.values[low:high], state.codes[end:]
        room = row[OWN_SIZE] if len(mine) == row[OWN_SIZE] else room
        probes[_ENTRY, count], probes[_SIZE, count] = entry, row[OWN_SIZE]
        probes[_ROOM, count], probes[_FIRST_CODE, count] = room, end
        for place in range(len(mine)):
            codes[place] = (mine[place] & (MOST_SLICES - 1)) * WORDS
        for place in range(len(mine), len(mine) + _LINE):
            codes[place] = ZEROS * WORDS
        count, end = count + 1, end + ((len(mine) + _LINE - 1) & -_LINE)
    probes[_FIRST_CODE, count], probes[_SIZE, count] = end, -1
    for place in range(count - 1, -1, -1):
        goes_on = probes[_SIZE, place + 1] == probes[_SIZE, place]
        probes[_RUN_END, place] = probes[_RUN_END, place + 1] if goes_on else place + 1
    state.cursor[_PROBES], state.cursor[_STORED] = count, stored


@inlined
def _index(state: _Scan, block: Array, origin: int) -> int:
    """Fill the slices, and give the mask for codes."""
    (offsets, values), records = state.tokens, state.layer.buckets.record
    largest, count = state.outline.rows[records[block[len(block) - 1]], OWN_SIZE], 64
    while count < min(_SLICES_A_TOKEN * largest, MOST_SLICES):
        count *= 2
    for word in range(WORDS):
        used = min(max(len(block) - 64 * word, 0), 64)
        state.slices[LEFT_OUT, word] = 0 if used == 64 else -1 << used
    for row in range(count):
        for word in range(WORDS):
            state.slices[row, word] = -1
    for lane in range(len(block)):
        ahead = offsets[records[block[min(lane + _LOOK_AHEAD, len(block) - 1)]]]
        for line in range(0, min(largest, 64), 8):
            prefetch_at(values, ahead + line)
        low, high = _open_tokens(state, block[lane])
        mine, column = values[low:high], np.uint64(lane >> 6)
        for place in range(len(mine)):
            state.slices[np.uint64(mine[place] & (count - 1)), column] &= ~(1 << (lane & 63))
        state.work[origin, INDEXED] += len(mine)
    return (count - 1 + ZEROS) * WORDS


@inlined
def _probe_block(
    state: _Scan, judge: Judge, owner: Owner, bucket: int, side: int, count: int, batch_size: int
) -> int:
    """Compare the entries of the cursor's block with the probes that come before them."""
    layer, cursor, slices, probes = state.layer, state.cursor, state.slices, state.probes
    entries, rooms, firsts = probes[_ENTRY], probes[_ROOM], probes[_FIRST_CODE]
    origin = layer.origin[bucket]
    block = state.stored[cursor[_BLOCK] : min(cursor[_BLOCK] + LANES, cursor[_STORED])]
    if entries[0] > block[len(block) - 1]:
        return count
    mask, most_room = _index(state, block, origin), 0
    for lane in range(len(block)):
        most_room = max(most_room, layer.room[block[lane]])
    smallest = state.outline.rows[layer.buckets.record[block[0]], OWN_SIZE]

    place, passed, pairs, steps = cursor[_PROBE], 0, 0, 0
    while place < cursor[_PROBES] and passed < len(block) and count < batch_size:
        size, run_end = probes[_SIZE, place], probes[_RUN_END, place]
        need = required_overlap_of(state.rule, size, side == 1, max(size, smallest))
        if need > min(size, most_room):
            place = run_end
        while place < run_end and passed < len(block) and count < batch_size:
            probe = np.uint64(place)
            entry, allowed, place = entries[probe], rooms[probe] - need, place + 1
            ahead = firsts[np.uint64(place + _LOOK_AHEAD)]
            prefetch_at(state.codes, ahead)
            prefetch_at(state.codes, ahead + _LINE * (allowed >= _LINE - 12))
            if allowed < 0:
                continue
            if entry >= block[0]:
                first_partner = entry + (not state.repeated[layer.buckets.record[entry]])
                while passed < len(block) and block[passed] < first_partner:
                    slices[LEFT_OUT, passed >> 6] |= 1 << (passed & 63)
                    passed += 1
            stop = firsts[np.uint64(place)]
            read = count_misses(slices, state.codes, firsts[probe], stop, mask, allowed)
            if read < 0:
                read, count = ~read, _settle(state, judge, owner, origin, entry, block, count)
            pairs += len(block) - passed
            steps += (len(block) - passed) * (read + PROBE_STEPS)
    cursor[_PROBE] = place
    state.work[origin, SLICED] += pairs
    state.work[origin, SLICE_STEPS] += steps
    return count


@inlined
def _settle(
    state: _Scan, judge: Judge, owner: Owner, origin: int, entry: int, block: Array, count: int
) -> int:
    """Decide on the pairs whose lanes did not fail."""
    layer, forest, work = state.layer, state.forest, state.work[origin]
    record, is_right = layer.buckets.record[entry], layer.buckets.role[entry] == RIGHT
    size, known_size, need = state.outline.rows[record, OWN_SIZE], -1, 0
    for line in range(0, min(size, 128), 8):
        prefetch_at(state.tokens.values, state.tokens.offsets[record] + line)
    for word in range(WORDS):
        lanes = ~state.slices[FAILED, word]
        while lanes:
            partner, lanes = block[64 * word + trailing_zeros(lanes)], without_lowest_one(lanes)
            other = layer.buckets.record[partner]
            work[SLICE_STEPS] += SURVIVOR_STEPS
            joins_trees = len(forest) > 0 and other != record
            if joins_trees and root_of(forest, record) == root_of(forest, other):
                continue
            if state.outline.rows[other, OWN_SIZE] != known_size:
                known_size = state.outline.rows[other, OWN_SIZE]
                need = required_overlap_of(state.rule, size, is_right, known_size)
            if min(layer.room[entry], layer.room[partner]) < need or not may_overlap(
                state.outline, record, other, need
            ):
                continue
            work[CLOSE] += 1
            if joins_trees or owns_pair(layer, owner, entry, partner):
                work[VERIFIED] += 1
                left, right = (other, record) if is_right else (record, other)
                score = judge.compare(left, right)
                count = report(state.found, count, left, right, score, origin)
                if joins_trees and not isnan(score):
                    unite(forest, record, other)
    return count
