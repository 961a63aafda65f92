"""Keys of two tokens that are neighbours in a set's order. Texts rarely share one by chance."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, cast

import numpy as np

from nearjoin.filters.base import (
    RIGHT,
    STRAY_TOKENS,
    Filter,
    Found,
    Keys,
    Prices,
    Search,
    Situation,
    keys_by_count,
)
from nearjoin.filters.buckets.searches import search_buckets
from nearjoin.filters.buckets.set_search import set_prices
from nearjoin.filters.families.prefix import END_OF_SET, FirstSharedToken
from nearjoin.jit import Array, compiled_method, inlined, kernel
from nearjoin.jit.bits import mix
from nearjoin.measures.base import SetMeasure
from nearjoin.measures.bounds import Rule, least_overlap, required_overlap_of
from nearjoin.records.encoding import Records
from nearjoin.records.ragged import Ragged
from nearjoin.records.sets import Sets

_SINGLES, _DOUBLES = range(2)


def propose(situation: Situation) -> list[Filter]:
    return [AdjacentFilter(cast(SetMeasure, situation.measure))]


@dataclass(frozen=True)
class AdjacentFilter:
    """Exact for every measure on the overlaps of unweighted sets.

    Merge the tokens of two sets in order. Two shared tokens that follow each other there are
    neighbours in both sets, and the first such double owns the pair. Each shared token before it is
    followed by a token that only one set has. So if the sets differ in D tokens, d of them a set's
    own, the double starts within that set's first D + d + 1 tokens. A set emits that many doubles
    for the worst partner that it could have.

    A pair without a double shares at most D + 1 tokens. It belongs to its first shared token, as in
    the prefix filter, and only sets that could be in such a pair emit single tokens.
    """

    measure: SetMeasure
    name: ClassVar[str] = "adjacent"
    setting: ClassVar[str] = "2 neighbouring tokens a key"
    recall: ClassVar[float] = 1.0
    needs_all_keys: ClassVar[bool] = False

    def prices(self, records: Records) -> Prices:
        sizes = records.sizes
        singles, doubles = self._counts(sizes, np.zeros(len(sizes), np.int8)).sum(axis=0)
        stray = STRAY_TOKENS * (singles + STRAY_TOKENS * doubles) / max(singles + doubles, 1)
        return set_prices(self.measure, records, 10e-9)._replace(stray=float(stray))

    def key_counts(self, records: Records, roles: Array) -> Array:
        counts = self._counts(records.sizes, roles)
        total: Array = counts[:, _SINGLES] + counts[:, _DOUBLES]
        return total

    def keys(self, records: Records, roles: Array, start: int, stop: int) -> Keys:
        counts = self._counts(records.sizes[start:stop], roles[start:stop])
        keys = keys_by_count(counts[:, _SINGLES] + counts[:, _DOUBLES], roles, start)
        _write_keys(cast(Sets, records).tokens, start, counts, keys)
        return keys

    def search(self, search: Search) -> Iterator[Found]:
        owner = _FirstDouble(cast(Sets, search.records).tokens)
        return search_buckets(search, self.measure, owner, splits=False)

    def _counts(self, sizes: Array, roles: Array) -> Array:
        """[record, singles or doubles]."""
        kinds, kind_of = np.unique(2 * sizes + (roles == RIGHT), return_inverse=True)
        counts = np.zeros((len(kinds), 2), np.int64)
        _count_keys(self.measure.rule, kinds, counts)
        return counts[kind_of]


class _FirstDouble(NamedTuple):
    """An entry's state is the position of its key's first token, inverted if it has no other."""

    tokens: Ragged

    @compiled_method
    def owns(self, record: int, state: int, other: int, other_state: int) -> bool:
        offsets, values = self.tokens
        mine = values[offsets[record] : offsets[record + 1]]
        theirs = values[offsets[other] : offsets[other + 1]]
        if (state < 0) != (other_state < 0):
            return False
        if state < 0:
            return FirstSharedToken(self.tokens).owns(
                record, ~state, other, ~other_state
            ) and not _have_a_double(mine, theirs)
        if mine[state] != theirs[other_state] or mine[state + 1] != theirs[other_state + 1]:
            return False
        return not _have_a_double(mine[: state + 1], theirs[: other_state + 1])


@inlined
def _have_a_double(mine: Array, theirs: Array) -> bool:
    """Backwards, since near copies mostly have one just before."""
    i, j, before_shared = len(mine), len(theirs), False
    while i > 0 and j > 0:
        a, b = mine[i - 1], theirs[j - 1]
        if a == b and before_shared:
            return True
        before_shared = a == b
        i -= a >= b
        j -= b >= a
    return False


@kernel
def _count_keys(rule: Rule, kinds: Array, counts: Array) -> None:
    """Try the partners' sizes in turn. The overlap that they require never falls."""
    for index in range(len(kinds)):
        size, is_right = kinds[index] >> 1, kinds[index] & 1 == 1
        singles = doubles = 0
        partner = least_overlap(rule, size, is_right)
        while not singles or doubles < size - 1:
            overlap = required_overlap_of(rule, size, is_right, partner)
            if overlap > size:
                break
            differences = size + partner - 2 * overlap
            if overlap <= partner:
                doubles = max(doubles, min(differences + size - overlap + 1, size - 1))
                if not singles and overlap <= differences + 1:
                    singles = size - overlap + 1
            partner += 1
        counts[index, _SINGLES], counts[index, _DOUBLES] = singles, doubles


@kernel
def _write_keys(tokens: Ragged, start: int, counts: Array, keys: Keys) -> None:
    end = 0
    for index in range(len(counts)):
        mine = tokens.values[tokens.offsets[start + index] : tokens.offsets[start + index + 1]]
        for position in range(counts[index, _SINGLES]):
            keys.key[end] = mine[position] if position < len(mine) else END_OF_SET
            keys.state[end] = ~position
            end += 1
        for position in range(counts[index, _DOUBLES]):
            keys.key[end], keys.state[end] = mix(mine[position]) ^ mine[position + 1], position
            end += 1
