"""The best partners of sets, from an inverted index of the right ones.

A left set walks its tokens' posting lists, rarest first, and adds up its overlap with each set that
it meets. Now and then the most promising are scored, which raises the gain to beat.

The pruning is sound because the tokens that are left add at most their own mass to any overlap. A
set that has not been met does best by being just those tokens, so the walk may stop once that falls
short. A set that has been met is scored unless it falls short even with all of them.
"""

from typing import NamedTuple

import numpy as np

from nearjoin.jit import Array, inlined, integers, kernel, offsets_of
from nearjoin.jit.bits import prefetch
from nearjoin.jit.grouping import count_numbers, number_keys
from nearjoin.measures.base import Judge, SetMeasure
from nearjoin.measures.bounds import HAMMING
from nearjoin.records.ragged import Ragged
from nearjoin.records.sets import Sets, size_from
from nearjoin.steps.nearest.best import CANDIDATES, Best, is_worse, offer, replace_worst, would_keep
from nearjoin.steps.nearest.set_bounds import SetBounds, greatest_gain, overlap_line, set_bounds

# The overlap of a set that has been scored, which stays negative whatever is added.
_SCORED = -(1 << 62)
# Promising sets are scored after this many postings for each place, and then at this growth.
_FIRST_POSTINGS, _GROWTH = 64, 4
# The walk goes on a little longer than it must, as a posting costs far less than a score.
_CAUTION = 1.25
_MOST_PREFETCHED = 1024


class _Index(NamedTuple):
    tokens: Ragged  # of all records, numbered
    names: Array  # those tokens as the judge reads them
    masses: Array
    postings: Ragged  # for each token, its right records in ascending order


class _Scratch(NamedTuple):
    overlaps: Array  # for each right record; 0 between two left ones
    met: Array
    passed: Array
    promises: Array  # a heap, with `chosen`
    chosen: Array


def search_index(measure: SetMeasure, sets: Sets, best: Best) -> None:
    rights, places = best.first_left, best.gains.shape[1]
    scratch = _Scratch(
        np.zeros(rights, np.int64),
        np.empty(rights + 1, np.uint32),
        np.empty(rights + 1, np.uint32),
        np.empty(places),
        integers(places),
    )
    _search(_index_of(sets, rights), set_bounds(measure, sets), measure.judge(sets), best, scratch)


def _index_of(sets: Sets, rights: int) -> _Index:
    offsets = sets.tokens.offsets
    numbers, table = number_keys(sets.tokens.values)
    tokens, count = Ragged(offsets, numbers), offsets[rights]
    ends = offsets_of(count_numbers(numbers[:count], len(table.keys)))
    postings = Ragged(ends, np.empty(count, np.uint32))
    _post(tokens, rights, ends[:-1].copy(), postings.values)
    return _Index(tokens, sets.tokens.values, sets.masses, postings)


@kernel
def _post(tokens: Ragged, rights: int, cursors: Array, owners: Array) -> None:
    for right in range(rights):
        for token in tokens.values[tokens.offsets[right] : tokens.offsets[right + 1]]:
            owners[cursors[token]] = right
            cursors[token] += 1


@kernel
def _search(index: _Index, known: SetBounds, judge: Judge, best: Best, scratch: _Scratch) -> None:
    for left in range(len(best.gains)):
        record = best.first_left + left
        tokens = index.tokens.values[
            index.tokens.offsets[record] : index.tokens.offsets[record + 1]
        ]
        _prefetch_postings(index, record)
        size = rest = known.sizes[record]
        met = walked = 0
        due = _FIRST_POSTINGS * len(scratch.chosen)
        for position in range(len(tokens) + 1):
            start, stop = (
                _in_block(index.postings, tokens[position], best, left) if rest else (0, 0)
            )
            postings = index.postings.values[start:stop]
            walked += len(postings)
            if walked > due or not rest:
                _score_promising(index, known, judge, best, scratch, left, met)
                due = _GROWTH * walked
            most = min(int(_CAUTION * rest), size)
            if not rest or greatest_gain(known, most, size, most) < best.gains[left, 0]:
                break
            mass = rest - size_from(index.tokens, index.masses, record, position + 1)
            rest -= mass
            for place in range(len(postings)):
                right = scratch.met[np.uint64(met)] = postings[place]
                met += scratch.overlaps[right] == 0
                scratch.overlaps[right] += mass
        _score_met(known, judge, best, scratch, left, met, rest)
        if best.sign < 0 and not rest:
            _score_disjoint(known, judge, best, scratch, left)
        for place in range(met):
            scratch.overlaps[scratch.met[place]] = 0
        best.work[CANDIDATES] += met


@inlined
def _prefetch_postings(index: _Index, record: int) -> None:
    """For the next two records. With rare tokens, most of a search is waiting for memory."""
    offsets, tokens = index.tokens
    if record + 3 < len(offsets):
        for place in range(offsets[record + 1], offsets[record + 2]):
            prefetch(index.postings.values[index.postings.offsets[tokens[place]] :])
        for place in range(offsets[record + 2], offsets[record + 3]):
            prefetch(index.postings.offsets[tokens[place] :])


@inlined
def _in_block(postings: Ragged, token: int, best: Best, left: int) -> tuple[int, int]:
    """The part of a token's postings that is in this left record's block."""
    start, stop = postings.offsets[token], postings.offsets[token + 1]
    if best.stops[left] - best.starts[left] < best.first_left:
        start = _first_from(postings.values, start, stop, best.starts[left])
        stop = _first_from(postings.values, start, stop, best.stops[left])
    return start, stop


@inlined
def _first_from(ascending: Array, low: int, high: int, bound: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if ascending[middle] < bound:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _score_promising(
    index: _Index,
    known: SetBounds,
    judge: Judge,
    best: Best,
    scratch: _Scratch,
    left: int,
    met: int,
) -> None:
    """Which sets are chosen affects only the speed."""
    promises, chosen = scratch.promises, scratch.chosen
    extent = known.extents[best.first_left + left]
    for place in range(met if met < _MOST_PREFETCHED else 0):
        prefetch(known.extents[scratch.met[place] :])
    for place in range(len(chosen)):
        promises[place], chosen[place] = 0.0, -1
    for place in range(met):
        right = scratch.met[place]
        promise = np.float64(scratch.overlaps[right]) / (extent + known.extents[right])
        if is_worse(promises[0], chosen[0], promise, int(np.int64(right))):
            replace_worst(promises, chosen, promise, int(np.int64(right)))
            prefetch(index.tokens.offsets[right:])
            prefetch(best.members.offsets[right:])
    for place in range(len(chosen)):
        start = index.tokens.offsets[max(chosen[place], 0)]
        prefetch(index.names[start:])
        prefetch(index.names[start + 8 :])
        prefetch(best.members.values[best.members.offsets[max(chosen[place], 0)] :])
    for place in range(len(chosen)):
        if chosen[place] >= 0:
            offer(best, judge, left, chosen[place])
            scratch.overlaps[chosen[place]] = _SCORED


@inlined
def _score_met(
    known: SetBounds, judge: Judge, best: Best, scratch: _Scratch, left: int, met: int, rest: int
) -> None:
    size, passed = known.sizes[best.first_left + left], 0
    base, slope = overlap_line(known, best.gains[left, 0], size)
    for place in range(met):
        right = scratch.passed[np.uint64(passed)] = scratch.met[place]
        overlap = scratch.overlaps[right] + rest
        passed += (overlap > 0) & (overlap >= base + slope * known.extents[right])
    for place in range(min(passed, _MOST_PREFETCHED)):
        prefetch(known.sizes[scratch.passed[place] :])
        prefetch(best.least_ranks[scratch.passed[place] :])
    for place in range(passed):
        other = int(np.int64(scratch.passed[place]))
        gain = greatest_gain(known, scratch.overlaps[other] + rest, size, known.sizes[other])
        if would_keep(best, left, other, gain):
            offer(best, judge, left, other)


@inlined
def _score_disjoint(
    known: SetBounds, judge: Judge, best: Best, scratch: _Scratch, left: int
) -> None:
    """Under a distance, a set that shares no token can be near too. The smallest come first."""
    size = known.sizes[best.first_left + left]
    for right in range(best.starts[left], best.stops[left]):
        gain = greatest_gain(known, 0, size, known.sizes[right])
        if would_keep(best, left, right, gain):
            if scratch.overlaps[right] == 0:
                best.work[CANDIDATES] += 1
                offer(best, judge, left, right)
        # Under hamming a later set is farther, or as far and has a larger id.
        elif known.rule.kind == HAMMING or gain < best.gains[left, 0]:
            break
