"""The bit slices of one block of a bucket's entries, and their probing by the smaller entries."""

from typing import NamedTuple

import numpy as np

from nearjoin.filters.base import LEFT, RIGHT
from nearjoin.filters.buckets.costs import PROBE_STEPS, SURVIVOR_STEPS
from nearjoin.filters.buckets.layer import Layer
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
from nearjoin.filters.buckets.sketch import EQUAL_NEED, OWN_SIZE, Outline
from nearjoin.jit import Array, aligned_zeros, inlined, integers, offsets_of
from nearjoin.jit.bits import prefetch, prefetch_at, trailing_zeros, without_lowest_one
from nearjoin.jit.grouping import AHEAD
from nearjoin.measures.bounds import Rule, required_overlap_of
from nearjoin.records.ragged import Ragged
from nearjoin.records.sets import Sets

MOST_SURVIVORS = 8 * LANES
# A probe starts on a cache line of codes, as it seldom needs more than one.
_LINE = 32
# The rows of `SliceIndex.probes`. A run is the probes of one size.
_ENTRY, _SIZE, _ROOM, _FIRST_CODE, _RUN_END = range(5)


class SliceIndex(NamedTuple):
    rule: Rule
    outline: Outline
    tokens: Ragged
    layer: Layer
    repeated: Array
    probes: Array  # [column, probe]
    codes: Array  # of the probes' tokens, for `count_misses`
    stored: Array  # the entries that the probes meet
    slices: Array
    # For each lane that is left: the probe's entry, the lane's start and stop in the block, and
    # a slack. The probe may differ from a set there in that many tokens, plus the set's size.
    survivors: Array


class Block(NamedTuple):
    entries: Array
    shift: int  # a lane holds 2 ** shift entries in a row
    mask: int  # for codes
    side: int  # 1 if the probes are RIGHT


def empty_index(
    sets: Sets, rule: Rule, outline: Outline, layer: Layer, repeated: Array, chosen: Array
) -> SliceIndex:
    """With room for any of the chosen buckets."""
    offsets, records, *_ = layer.buckets
    largest = int(np.diff(offsets)[chosen].max())
    codes = int(np.diff(offsets_of(sets.sizes[records] + _LINE)[offsets])[chosen].max())
    slices = aligned_zeros((FAILED + 1, WORDS), np.int64)
    slices[ONES] = -1
    return SliceIndex(
        rule,
        outline,
        sets.tokens,
        layer,
        repeated,
        np.zeros((_RUN_END + 1, largest + AHEAD + 1), np.int64),
        aligned_zeros((codes + _LINE,), np.uint16),
        integers(largest),
        slices,
        np.empty((MOST_SURVIVORS, 4), np.int64),
    )


@inlined
def _open_tokens(index: SliceIndex, entry: int) -> tuple[int, int]:
    """Where those are that its key does not account for, or all if its room says nothing."""
    offsets, record = index.tokens.offsets, index.layer.buckets.record[entry]
    start, stop = offsets[record] + index.layer.position[entry] + 1, offsets[record + 1]
    return start if start <= stop else offsets[record], stop


@inlined
def _prefetch_tokens(index: SliceIndex, entry: int, count: int) -> None:
    offsets, values = index.tokens
    first = offsets[index.layer.buckets.record[entry]]
    for line in range(0, min(count, 512 // values.itemsize), 64 // values.itemsize):
        prefetch_at(values, first + line)


@inlined
def list_entries(index: SliceIndex, bucket: int, side: int) -> tuple[int, int]:
    """Fill `probes` and `stored` for one pass over a bucket, and give their numbers."""
    layer, probes = index.layer, index.probes
    first, stop = layer.buckets.offsets[bucket], layer.buckets.offsets[bucket + 1]
    count = stored = end = 0
    if side and layer.buckets.role[first] not in (LEFT, RIGHT):
        return 0, 0
    for entry in range(first, stop):
        record, role = layer.buckets.record[entry], layer.buckets.role[entry]
        prefetch(index.outline.rows[layer.buckets.record[min(entry + AHEAD, stop - 1)]])
        index.stored[stored] = entry
        stored += role == LEFT if side else role != LEFT
        row, room = index.outline.rows[record], layer.room[entry]
        _prefetch_tokens(index, min(entry + AHEAD // 2, stop - 1), row[OWN_SIZE])
        if (role == RIGHT) != side or room < row[EQUAL_NEED]:
            continue
        low, high = _open_tokens(index, entry)
        mine, codes = index.tokens.values[low:high], index.codes[end:]
        room = row[OWN_SIZE] if len(mine) == row[OWN_SIZE] else room
        probes[_ENTRY, count], probes[_SIZE, count] = entry, row[OWN_SIZE]
        probes[_ROOM, count], probes[_FIRST_CODE, count] = room, end
        for place in range(len(mine)):
            codes[place] = (mine[place] & (MOST_SLICES - 1)) * WORDS
        padding = codes[len(mine) :]
        for place in range(_LINE):
            padding[place] = ZEROS * WORDS
        count, end = count + 1, end + ((len(mine) + _LINE - 1) & -_LINE)
    probes[_FIRST_CODE, count], probes[_SIZE, count] = end, -1
    for place in range(count - 1, -1, -1):
        goes_on = probes[_SIZE, place + 1] == probes[_SIZE, place]
        probes[_RUN_END, place] = probes[_RUN_END, place + 1] if goes_on else place + 1
    return count, stored


@inlined
def is_probed(index: SliceIndex, entries: Array) -> bool:
    """Whether any probe comes early enough to meet one of these."""
    return bool(index.probes[_ENTRY, 0] <= entries[len(entries) - 1])


@inlined
def index_block(index: SliceIndex, entries: Array, shift: int) -> tuple[int, int]:
    """Fill the slices. Gives the mask for codes, and the number of tokens."""
    last = len(entries) - 1
    largest, count = index.outline.rows[index.layer.buckets.record[entries[last]], OWN_SIZE], 64
    # More slices mean fewer false hits, but fewer of them in the processor's nearest cache.
    while count < min((4 + (4 << shift)) * largest, MOST_SLICES):
        count *= 2
    for word in range(WORDS):
        used = min(max((last >> shift) + 1 - 64 * word, 0), 64)
        index.slices[LEFT_OUT, word] = 0 if used == 64 else -1 << used
    for row in range(count):
        for word in range(WORDS):
            index.slices[row, word] = -1
    tokens = 0
    for member in range(len(entries)):
        _prefetch_tokens(index, entries[min(member + AHEAD, last)], largest)
        low, high = _open_tokens(index, entries[member])
        mine, lane = index.tokens.values[low:high], member >> shift
        column, others = np.uint64(lane >> 6), ~(1 << (lane & 63))
        for place in range(len(mine)):
            index.slices[np.uint64(mine[place] & (count - 1)), column] &= others
        tokens += len(mine)
    return (count - 1 + ZEROS) * WORDS, tokens


@inlined
def probe_block(
    index: SliceIndex, block: Block, place: int, stop: int, stride: int
) -> tuple[int, int, int, int, int]:
    """Let the probes from `place` on meet the entries after them, until `survivors` is full.

    Gives the next probe, and the numbers of probes, survivors, pairs and steps.
    """
    layer, slices, probes, members = index.layer, index.slices, index.probes, block.entries
    entries, rooms, firsts = probes[_ENTRY], probes[_ROOM], probes[_FIRST_CODE]
    most_room = 0
    for member in range(len(members)):
        most_room = max(most_room, layer.room[members[member]])
    smallest = index.outline.rows[layer.buckets.record[members[0]], OWN_SIZE]

    passed = probed = survivors = pairs = steps = 0
    next_member = members[0]
    while place < stop:
        size, run_end = probes[_SIZE, place], probes[_RUN_END, place]
        need = required_overlap_of(index.rule, size, block.side == 1, max(size, smallest))
        if need > min(size, most_room):
            place = run_end
        while place < run_end:
            probe = np.uint64(place)
            entry, allowed, place = entries[probe], rooms[probe] - need, place + stride
            ahead = firsts[probe + np.uint64(AHEAD)]
            prefetch_at(index.codes, ahead)
            prefetch_at(index.codes, ahead + _LINE * (allowed >= _LINE - 12))
            if allowed < 0:
                continue
            if entry >= next_member:
                passed = _pass_members(index, block, entry, passed)
                if passed == len(members):
                    return stop, probed, survivors, pairs, steps >> block.shift
                next_member = members[passed]
            start, end = firsts[probe], firsts[probe + np.uint64(1)]
            read = count_misses(slices, index.codes, start, end, block.mask, allowed)
            probed, pairs = probed + 1, pairs + len(members) - passed
            steps += (len(members) - passed) * (max(read, ~read) + PROBE_STEPS)
            if read < 0:
                listed = _list_survivors(index, block, entry, size - 2 * need, passed, survivors)
                steps += (listed - survivors) * SURVIVOR_STEPS << block.shift
                survivors = listed
                if survivors + LANES > MOST_SURVIVORS:
                    return place, probed, survivors, pairs, steps >> block.shift
    return place, probed, survivors, pairs, steps >> block.shift


@inlined
def _pass_members(index: SliceIndex, block: Block, entry: int, passed: int) -> int:
    """Count the block's entries that come before this probe's partners, and close their lanes."""
    first_partner = entry + (not index.repeated[index.layer.buckets.record[entry]])
    while passed < len(block.entries) and block.entries[passed] < first_partner:
        lane, passed = passed >> block.shift, passed + 1
        index.slices[LEFT_OUT, lane >> 6] |= ((passed >> block.shift) - lane) << (lane & 63)
    return passed


@inlined
def _list_survivors(
    index: SliceIndex, block: Block, entry: int, slack: int, passed: int, count: int
) -> int:
    for word in range(WORDS):
        lanes = ~index.slices[FAILED, word]
        while lanes:
            lane, lanes = 64 * word + trailing_zeros(lanes), without_lowest_one(lanes)
            survivor = index.survivors[np.uint64(count)]
            survivor[0], survivor[1] = entry, max(lane << block.shift, passed)
            survivor[2], survivor[3] = min((lane + 1) << block.shift, len(block.entries)), slack
            count += 1
    return count
