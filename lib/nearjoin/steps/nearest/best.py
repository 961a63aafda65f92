"""The best partners so far of each left record.

Kernels work with gains: a similarity, or minus a distance. Every score that is kept comes from the
measure's judge, so it has the same bits as in a join with a limit.
"""

from math import isnan
from typing import NamedTuple

from nearjoin.jit import Array, inlined
from nearjoin.measures.base import Judge
from nearjoin.records.ragged import Ragged

# The rank of an empty place, whose gain is minus infinity.
NO_RANK = 1 << 62
CANDIDATES, VERIFIED = range(2)


class Best(NamedTuple):
    """The right records come first, by block, size and least id. The left ones follow, by block."""

    gains: Array  # [left, place]: a heap with the worst partner first
    ranks: Array  # [left, place]: where each partner's id comes in the order of ids
    members: Ragged  # the ranks of each right record's rows, ascending
    least_ranks: Array  # the first of those
    starts: Array  # for each left record, the range of right records in its block
    stops: Array
    sign: float
    first_left: int  # the number of right records
    work: Array


@inlined
def would_keep(best: Best, left: int, right: int, gain: float) -> bool:
    """Whether a row of this right record would be kept at this gain."""
    if gain != best.gains[left, 0]:
        return bool(gain > best.gains[left, 0])
    return bool(best.least_ranks[right] < best.ranks[left, 0])


@inlined
def offer(best: Best, judge: Judge, left: int, right: int) -> None:
    """Score a pair of records, which must not have been offered before."""
    gain = best.sign * judge.compare(best.first_left + left, right)
    best.work[VERIFIED] += 1
    if isnan(gain) or gain < best.gains[left, 0]:
        return
    for member in range(best.members.offsets[right], best.members.offsets[right + 1]):
        rank = best.members.values[member]
        if not is_worse(best.gains[left, 0], best.ranks[left, 0], gain, rank):
            break
        replace_worst(best.gains[left], best.ranks[left], gain, rank)


@inlined
def replace_worst(gains: Array, ranks: Array, gain: float, rank: int) -> None:
    place, child = 0, 1
    while child < len(gains):
        if child + 1 < len(gains):
            child += is_worse(gains[child + 1], ranks[child + 1], gains[child], ranks[child])
        if not is_worse(gains[child], ranks[child], gain, rank):
            break
        gains[place], ranks[place] = gains[child], ranks[child]
        place, child = child, 2 * child + 1
    gains[place], ranks[place] = gain, rank


@inlined
def is_worse(gain: float, rank: int, other_gain: float, other_rank: int) -> bool:
    return (gain < other_gain) | ((gain == other_gain) & (rank > other_rank))
