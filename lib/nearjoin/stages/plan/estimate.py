"""What a filter would cost on the whole input, by the cheaper of its two ways to the partitions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nearjoin.filters.base import Filter, Prices
from nearjoin.jit import Array
from nearjoin.measures.vector import VectorMeasure
from nearjoin.stages.plan.partitioning import MOST_WITHOUT_RELAYS, count_partitions, groups_for_time
from nearjoin.stages.plan.trial import Drawn, Trial, run_trial
from nearjoin.steps.packed import Packed
from nearjoin.steps.plan import PER_ENTRY, Plan

# A trial takes fewer rows than the sample has if they would give more keys than this.
_TRIAL_KEYS = 250_000

# Seconds of one core, from profiles.
_ROUTE_KEY = 15e-9
_GROUP_ENTRY = 50e-9
_SHIP_RECORD, _SHIP_BYTE = 400e-9, 25e-9
_PREPASS_ACTIONS = 2.0
_PREPASS_KEY_BYTES, _ENTRY_BYTES = 9, 16
# Shorter records than this, in bytes, mostly share keys, and cost little more than those do.
_LONG_RECORD = 1000
# With no more keys than this, a record travels about as seldom without a key pre-pass.
FEW_KEYS = 3


class Cluster(NamedTuple):
    """What there is to work with."""

    cores: int
    partitions: int | None  # if the user has fixed them
    task_memory: int


class Load(NamedTuple):
    """The whole input's rows, memory and payload, by the number of keys that a row has."""

    rows: Array
    keys_each: Array
    memory: Array
    payload: Array  # bytes

    def partitions(self, seconds: float, cluster: Cluster) -> int:
        entry_memory = PER_ENTRY * self.rows * self.keys_each
        return cluster.partitions or count_partitions(
            seconds, cluster.cores, cluster.task_memory, self.memory, entry_memory, self.keys_each
        )

    def copies(self, partitions: int) -> Array:
        """How many partitions each record is expected to go to."""
        copies: Array = partitions * (1 - (1 - 1 / partitions) ** self.keys_each)
        return copies

    def shipping_seconds(self, copies: Array) -> float:
        return float((_SHIP_RECORD * self.rows + _SHIP_BYTE * self.payload) @ copies)

    @property
    def usual_shipping_seconds(self) -> float:
        """What any filter would spend on sending the records to two partitions."""
        return self.shipping_seconds(self.copies(2))


class Transport(NamedTuple):
    shuffled_bytes: float
    shipping_seconds: float
    key_seconds: float
    by_prepass: bool = False

    @property
    def seconds(self) -> float:
        return self.shipping_seconds + self.key_seconds


@dataclass(frozen=True)
class Estimate:
    filter: Filter
    load: Load
    sampled_keys: Array  # by record
    prices: Prices
    cluster: Cluster
    may_run_prepass: bool
    trial: Trial | None = None  # None if its keys alone cost more than another filter in all

    @property
    def keys(self) -> float:
        return float(self.load.rows @ self.load.keys_each)

    @property
    def seconds(self) -> float:
        """Of one core, without reading, tokenising and writing, which every filter needs."""
        return self.transport.seconds + (0 if self.trial is None else self.trial.search_seconds)

    @property
    def avoidable_seconds(self) -> float:
        """What another filter might save. Nearly any sends a record to two partitions."""
        twice = self.load.shipping_seconds(2 * np.minimum(self.load.keys_each, 1))
        shipping = min(twice, self.transport.shipping_seconds)
        return self.seconds - shipping - (0 if self.trial is None else self.trial.matching_seconds)

    @cached_property
    def transport(self) -> Transport:
        load, price = self.load, self.prices.key + _ROUTE_KEY
        copies = self._copies()
        # Whatever goes by relays is shuffled twice.
        hops = 1 + (self._partitions > MOST_WITHOUT_RELAYS)
        ships_entries = hops > 1
        # The map step makes a record's keys. So does each partition, unless its entries are sent.
        made = self.keys if ships_entries else float(load.rows @ (load.keys_each * (1 + copies)))
        entry_bytes = ships_entries * _ENTRY_BYTES * self.keys
        direct = Transport(
            hops * (float(load.payload @ copies) + entry_bytes),
            hops * (load.shipping_seconds(copies) + _SHIP_BYTE * entry_bytes),
            price * made + _GROUP_ENTRY * self.keys,
        )
        if not self.may_run_prepass:
            return direct
        # A row travels once if it has a partner, and again for each group of unrelated rows.
        met = 0 if self.trial is None else self.trial.stray_copies
        copies = np.minimum(copies, 1 + met + self.prices.stray * load.keys_each)
        key_bytes = _PREPASS_KEY_BYTES * self.keys
        prepass = Transport(
            hops * (float(load.payload @ copies) + key_bytes),
            hops * (load.shipping_seconds(copies) + _SHIP_BYTE * key_bytes) + _PREPASS_ACTIONS,
            (price + _GROUP_ENTRY) * self.keys,
            by_prepass=True,
        )
        return prepass if prepass_pays(prepass, direct) else direct

    @cached_property
    def _partitions(self) -> int:
        shipping = self.load.shipping_seconds(np.minimum(self.load.keys_each, 1))
        return max(self.load.partitions(shipping, self.cluster), 2)

    def _copies(self) -> Array:
        """As in `Load`, how often a row is shuffled if there is no key pre-pass."""
        load, once, partitions = self.load, np.minimum(self.load.keys_each, 1), self._partitions
        copies = load.copies(partitions)
        if self.trial is None:
            return copies
        memory = self.trial.memory.sum(axis=1)
        shares = memory / load.memory.sum()
        # A tiled bucket's records travel once for each group, but at most once to each partition. A
        # bucket that is too large for a task needs its groups however few the partitions are.
        for_time = (shares * (groups_for_time(self.trial, partitions) - 1)).sum()
        for_memory = (shares * np.maximum(2 * memory / self.cluster.task_memory - 1, 0)).sum()
        tiled: Array = np.maximum(
            np.minimum(copies + for_time * once, partitions), (1 + for_memory) * once
        )
        return tiled


def prepass_pays(prepass: Transport, direct: Transport) -> bool:
    """By a margin, as a sample hardly shows how many rows the key pre-pass will leave."""
    return 1.3 * prepass.seconds < direct.seconds


def estimate_keys(
    plan: Plan, packed: list[Packed], rates: list[float], cluster: Cluster
) -> Estimate:
    """The part that needs no trial."""
    counts = [len(side.memory) for side in packed]
    rows = np.repeat(1 / np.array(rates), counts)
    keys = np.concatenate([plan.key_counts(side, p.records) for side, p in enumerate(packed)])
    memory = np.concatenate([side.memory for side in packed]) + plan.key_memory * keys
    payload = np.concatenate(
        [
            p.shuffle_block.packed.lengths + p.shuffle_block.ids.nbytes / max(len(p.memory), 1)
            for p in packed
        ]
    )
    distinct, kind = np.unique(keys, return_inverse=True)
    load = Load(
        np.bincount(kind, rows),
        distinct,
        *(np.bincount(kind, rows * each) for each in (memory, payload)),
    )
    prices = plan.filter.prices(max(packed, key=lambda side: len(side.memory)).records)
    # A key pre-pass finds more than a randomised filter does, and it depends on the cluster.
    may_run_prepass = (
        plan.filter.recall == 1
        and not isinstance(plan.measure, VectorMeasure)
        and bool(load.payload.sum() >= _LONG_RECORD * rows.sum())
        and bool(keys.sum() > FEW_KEYS * len(keys))
    )
    return Estimate(plan.filter, load, keys, prices, cluster, may_run_prepass)


def with_trial(
    estimate: Estimate, plan: Plan, packed: list[Packed], rates: list[float], *, lists_pairs: bool
) -> Estimate:
    keys = np.split(estimate.sampled_keys, np.cumsum([len(side.memory) for side in packed]))
    drawn = []
    for side, (sampled, rate) in enumerate(zip(packed, rates, strict=True)):
        count = len(sampled.memory)
        taken = min(count, max(int(count * _TRIAL_KEYS / max(keys[side].sum(), 1)), 1))
        rows = np.sort(np.random.default_rng(side).permutation(count)[:taken])
        memory = float(sampled.memory.sum() + plan.key_memory * keys[side].sum()) / max(count, 1)
        drawn.append(
            Drawn(sampled.shuffle_block.take(rows), rate * max(taken, 1) / max(count, 1), memory)
        )
    trial = run_trial(
        plan, drawn, estimate.prices, lists_pairs=lists_pairs, for_prepass=estimate.may_run_prepass
    )
    return replace(estimate, trial=trial)
