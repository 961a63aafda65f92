"""No filter: every record meets every other, in tiles."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from nearjoin.filters.base import Filter, Found, Keys, Prices, Search, Situation, keys_by_count
from nearjoin.filters.buckets.searches import prices_of, search_buckets
from nearjoin.jit import Array, compiled_method
from nearjoin.measures.base import Measure
from nearjoin.records.encoding import Records
from nearjoin.records.sets import PackedSets


def propose(situation: Situation) -> list[Filter]:
    return [Scan(situation.measure)]


@dataclass(frozen=True)
class Scan:
    """Exact because all records have the same key, and so every pair is in its one bucket.

    The planner cuts that bucket into tiles. The search still bounds sizes or lengths, and screens.
    """

    measure: Measure
    recall: float = 1.0
    name: ClassVar[str] = "scan"
    needs_all_keys: ClassVar[bool] = False

    @property
    def setting(self) -> str:
        return "all pairs, in tiles"

    def prices(self, records: Records) -> Prices:
        return prices_of(self.measure, records, 0)

    def key_counts(self, records: Records, roles: Array) -> Array:
        return np.ones(len(roles), np.int64)

    def keys(self, records: Records, roles: Array, start: int, stop: int) -> Keys:
        keys = keys_by_count(np.ones(stop - start, np.int64), roles, start)
        keys.key[:] = keys.state[:] = 0
        return keys

    def search(self, search: Search) -> Iterator[Found]:
        if isinstance(search.records, PackedSets):
            search.records.shorten_names()
        return search_buckets(search, self.measure, OnlyKey(True), splits=False)


class OnlyKey(NamedTuple):
    always: bool

    @compiled_method
    def owns(self, record: int, state: int, other: int, other_state: int) -> bool:
        return self.always
