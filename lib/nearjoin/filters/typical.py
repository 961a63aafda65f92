"""The unrelated pair of sets that a sample suggests."""

from typing import NamedTuple, cast
from weakref import WeakKeyDictionary

import numpy as np

from nearjoin.filters.base import Situation
from nearjoin.jit.bits import SIGN_BIT
from nearjoin.jit.grouping import number_keys
from nearjoin.records.order import TokenOrder, least_name
from nearjoin.records.ragged import Ragged
from nearjoin.records.sets import Sets

_MOST_TOKENS, _LEAST_ROWS = 400_000, 30


class TypicalPair(NamedTuple):
    left: int
    right: int
    overlap: float

    @property
    def distance(self) -> float:
        return self.left + self.right - 2 * self.overlap


# Most families ask for it.
_typical_pairs: WeakKeyDictionary[Situation, TypicalPair] = WeakKeyDictionary()


def dense_universe(situation: Situation) -> int:
    """How many tokens are frequent, if sets hardly have others and hold a fair share; else 0."""
    sets = max(
        cast(list[Sets], situation.samples),
        key=lambda sample: sample.sizes.sum() / max(len(sample.sizes), 1),
    )
    order: TokenOrder = situation.encoder.order  # type: ignore[attr-defined]
    if len(sets.masses) or not len(sets.tokens.values):
        return 0
    universe = len(order.frequent)
    listed = np.mean(sets.tokens.values >= order.first_ranked)
    return universe if listed > 0.999 and 50 * np.median(sets.sizes) > universe else 0


def least_token_in(universe: int) -> int:
    """Of a `dense_universe`. Without one, a set may have any token."""
    return least_name(universe) if universe else SIGN_BIT


def typical_pair(situation: Situation) -> TypicalPair:
    """The median sizes, and the mean overlap of two records."""
    if situation not in _typical_pairs:
        _typical_pairs[situation] = _typical_pair(situation)
    return _typical_pairs[situation]


def _typical_pair(situation: Situation) -> TypicalPair:
    left, right = cast(Sets, situation.samples[0]), cast(Sets, situation.samples[-1])
    sizes = [int(np.median(sets.sizes)) if len(sets.sizes) else 1 for sets in (left, right)]
    if not isinstance(situation.samples[0], Sets):
        return TypicalPair(sizes[0], sizes[1], 0)
    lefts, rights = _first_rows(left), _first_rows(right)
    numbers, table = number_keys(np.append(lefts.values, rights.values))
    left_numbers, right_numbers = np.split(numbers, [len(lefts.values)])
    partners = (
        np.bincount(right_numbers, minlength=len(table.keys))[left_numbers] - situation.self_join
    )
    masses = np.diff(left.masses[: len(partners) + 1]).astype(float)
    shared = partners @ masses if len(left.masses) else partners.sum()
    pairs = max(lefts.rows * (rights.rows - situation.self_join), 1)
    return TypicalPair(sizes[0], sizes[1], min(float(shared) / pairs, *sizes))


def _first_rows(sets: Sets) -> Ragged:
    offsets, tokens = sets.tokens
    offsets = offsets[: max(int(np.searchsorted(offsets, _MOST_TOKENS)), _LEAST_ROWS)]
    return Ragged(offsets, tokens[: offsets[-1]])
