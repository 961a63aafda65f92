"""The search after a key pre-pass: the ordinary one, in which a record's keys are its groups.

The rows bring their groups in a column, ascending. The least group that a pair shares owns it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.filters.base import Filter, Found, Keys, Prices, Search, keys_by_count
from nearjoin.filters.buckets.searches import prices_of, search_buckets
from nearjoin.filters.families.prefix import FirstSharedToken
from nearjoin.jit import Array, integers, kernel, offsets_of
from nearjoin.jit.bits import load_word, store_word
from nearjoin.measures.base import Judge, Matches, Measure
from nearjoin.records.encoding import Encoded, Encoder, Records
from nearjoin.records.ragged import Ragged
from nearjoin.steps.plan import Plan
from nearjoin.steps.routing import hashed_routes

GROUPS = "groups"


def on_groups(plan: Plan) -> Plan:
    return replace(
        plan,
        encoder=_Encoder(plan.encoder),
        measure=_Measure(plan.measure),
        filter=_Filter(plan.filter, plan.measure),
        routes=hashed_routes(1),
        by_prepass=False,
    )


class _Grouped(NamedTuple):
    records: Records
    groups: Ragged

    @property
    def sizes(self) -> Array:
        return self.records.sizes

    @property
    def footprints(self) -> Array:
        footprints: Array = self.records.footprints + 8 * self.groups.lengths
        return footprints


@dataclass(frozen=True)
class _Encoder:
    """A packed record is the count of its groups, the groups, and then its own bytes."""

    inner: Encoder

    def fitted_to(self, sample: pa.Table) -> Self:
        return replace(self, inner=self.inner.fitted_to(sample))

    def encode(self, rows: pa.Table) -> Encoded:
        records, kept, skipped = self.inner.encode(rows)
        lists = rows[GROUPS].combine_chunks().take(kept)
        offsets = offsets_of(pc.list_value_length(lists).to_numpy())
        groups = Ragged(offsets, np.array(pc.list_flatten(lists), np.int64))
        return Encoded(_Grouped(records, groups), kept, skipped)

    def pack(self, records: Records) -> Ragged:
        inner, groups = cast(_Grouped, records)
        own = self.inner.pack(inner)
        offsets = offsets_of(8 + 8 * groups.lengths + own.lengths)
        packed = Ragged(offsets, np.empty(offsets[-1], np.uint8))
        _pack(groups, own, packed)
        return packed

    def unpack(self, packed: Ragged) -> _Grouped:
        counts = packed.values[packed.offsets[:-1, None] + np.arange(8)].view(np.int64).ravel()
        groups = Ragged(offsets_of(counts), integers(counts.sum()))
        _read_groups(packed, groups)
        # With the heads as rows of their own, every second row is a record's own bytes.
        cuts = np.repeat(packed.offsets, 2)[:-1]
        cuts[1::2] += 8 + 8 * counts
        own = Ragged(cuts, packed.values).take(np.arange(1, 2 * packed.rows, 2))
        return _Grouped(self.inner.unpack(own), groups)


@dataclass(frozen=True)
class _Measure:
    inner: Measure

    @property
    def is_distance(self) -> bool:
        return self.inner.is_distance

    @property
    def is_symmetric(self) -> bool:
        return self.inner.is_symmetric

    def judge(self, records: Records) -> Judge:
        return self.inner.judge(cast(_Grouped, records).records)

    def directed(self, records: Records, matches: Matches) -> Matches:
        return self.inner.directed(cast(_Grouped, records).records, matches)


@dataclass(frozen=True)
class _Filter:
    """It finds all that `inner` finds, as two records that share a key of that share a group."""

    inner: Filter
    measure: Measure
    name: ClassVar[str] = "groups"
    setting: ClassVar[str] = "from a key pre-pass"
    needs_all_keys: ClassVar[bool] = False

    @property
    def recall(self) -> float:
        return self.inner.recall

    def prices(self, records: Records) -> Prices:
        return prices_of(self.measure, cast(_Grouped, records).records, 0)

    def key_counts(self, records: Records, roles: Array) -> Array:  # noqa: ARG002
        return cast(_Grouped, records).groups.lengths

    def keys(self, records: Records, roles: Array, start: int, stop: int) -> Keys:
        offsets, groups = cast(_Grouped, records).groups
        keys = keys_by_count(np.diff(offsets[start : stop + 1]), roles, start)
        keys.key[:] = groups[offsets[start] : offsets[stop]]
        keys.state[:] = np.arange(offsets[start], offsets[stop]) - offsets[keys.record]
        return keys

    def search(self, search: Search) -> Iterator[Found]:
        records, groups = cast(_Grouped, search.records)
        search = search._replace(records=records)
        return search_buckets(search, self.measure, FirstSharedToken(groups), splits=False)


@kernel
def _pack(groups: Ragged, own: Ragged, packed: Ragged) -> None:
    for row in range(len(own.offsets) - 1):
        mine = groups.values[groups.offsets[row] : groups.offsets[row + 1]]
        store_word(packed.values, packed.offsets[row], len(mine))
        for place in range(len(mine)):
            store_word(packed.values, packed.offsets[row] + 8 + 8 * place, mine[place])
        source = own.values[own.offsets[row] : own.offsets[row + 1]]
        target = packed.values[packed.offsets[row] + 8 + 8 * len(mine) :]
        for place in range(len(source)):
            target[place] = source[place]


@kernel
def _read_groups(packed: Ragged, groups: Ragged) -> None:
    for row in range(len(groups.offsets) - 1):
        mine = groups.values[groups.offsets[row] : groups.offsets[row + 1]]
        for place in range(len(mine)):
            mine[place] = load_word(packed.values, packed.offsets[row] + 8 + 8 * place)
