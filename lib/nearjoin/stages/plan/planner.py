"""From a sample to a plan: try the filters, take the cheapest, and lay out its work.

Costs come from counts and fixed prices, never from a clock, so the same input gives the same plan.

The choice is made without the run's seed. A recall is a chance over the seed for a setting that is
fixed beforehand. A draw that misses many pairs is cheap, so a planner that saw the run's draws
would choose the setting that misses. Only the layout, which changes no pair, sees the run's keys.
"""

from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa

from nearjoin.filters.base import Filter, Randomised, Situation
from nearjoin.filters.catalogue import WORTH_A_SEARCH, eligible_families
from nearjoin.filters.levels import LevelFilter
from nearjoin.measures.catalogue import Criterion
from nearjoin.records.encoding import Encoder
from nearjoin.stages.plan.estimate import FEW_KEYS, Cluster, Estimate, estimate_keys, with_trial
from nearjoin.stages.plan.partitioning import (
    MOST_PARTITIONS,
    find_hot_records,
    place_heavy_buckets,
    relays_for,
)
from nearjoin.stages.plan.trial import Sample, Trial
from nearjoin.steps.grouped import on_groups
from nearjoin.steps.packed import Packed, pack_rows, skip_counters
from nearjoin.steps.plan import DEFAULT_TASK_MEMORY, PER_ENTRY, PER_PREPASS_KEY, Broadcast, Plan
from nearjoin.steps.routing import Routes, hashed_routes

# Estimates are rough, so a later family must save this share of what the best so far could save.
_CLEAR_GAIN = 0.15
# Above this rate, what was fitted to the sample was fitted to much of the table.
_MOSTLY_SAMPLED = 0.25


@dataclass(frozen=True)
class Request:
    """What is asked, and what there is to do it with."""

    encoder: Encoder
    criterion: Criterion
    filter: str = "auto"
    recall: float = 1.0
    seed: int = 0
    lists_pairs: bool = True
    only_a_forest: bool = False
    # Whether two tables are parts of one, so that a pair may qualify in either direction.
    either_way: bool = False
    cores: int = 1
    partitions: int | None = None
    task_memory: int = DEFAULT_TASK_MEMORY
    # Estimate every filter, even those that the planner would not bother with. It chooses the same.
    explains: bool = False

    @property
    def cluster(self) -> Cluster:
        return Cluster(self.cores, self.partitions, self.task_memory)


class PlanChoice(NamedTuple):
    plan: Plan
    situation: Situation
    chosen: Estimate | None  # None if nothing was estimated, as when no sampled row is comparable
    estimates: list[Estimate]
    skipped: dict[str, int]  # counters of a broadcast table, which no task counts

    @property
    def expected_pairs(self) -> float:
        return 0 if self.chosen is None else cast(Trial, self.chosen.trial).pairs


def make_plan(request: Request, samples: list[Sample]) -> PlanChoice:
    """Plan a self-join for one sample, or a join of two tables for two."""
    whole = samples
    fitting, samples = map(list, zip(*map(_hold_out, whole), strict=True))
    self_join, rates = len(samples) == 1, [sample.rate for sample in samples]
    encoder = _fitted(request, fitting)
    measure = request.criterion.applied_to(encoder, self_join=self_join or request.either_way)
    packed = [pack_rows(encoder, sample.rows) for sample in samples]
    rows = [len(side.memory) / rate for side, rate in zip(packed, rates, strict=True)]
    records = [side.records for side in packed]
    situation = Situation(measure, encoder, records, rows, request.recall)
    families = eligible_families(situation, request.filter)
    first_settings = families[0].propose(situation)
    plan = Plan(
        encoder,
        measure,
        _seeded(first_settings[0], request.seed),
        self_join,
        request.only_a_forest,
        task_memory=request.task_memory,
    )
    if not any(rows):
        routes = hashed_routes(request.partitions or request.cores)
        return PlanChoice(_routed(request, plan, routes), situation, None, [], {})

    # A randomised result depends on the filter, so its choice must be the same on any cluster.
    cluster = request.cluster if request.recall == 1 else Cluster(1, None, DEFAULT_TASK_MEMORY)
    estimates: list[Estimate] = []
    best: Estimate | None = None
    for family in families:
        settled = best is not None and best.avoidable_seconds < family.least_saving
        if settled and not request.explains:
            continue
        for proposed in first_settings if family is families[0] else family.propose(situation):
            tried = replace(plan, filter=proposed)
            estimate = estimate_keys(tried, packed, rates, cluster)
            if best is None or estimate.seconds < (
                3 * best.seconds if request.explains else _to_beat(best)
            ):
                estimate = with_trial(
                    estimate, tried, packed, rates, lists_pairs=request.lists_pairs
                )
            estimates.append(estimate)
            if best is None or (not settled and _is_better(estimate, best)):
                best = estimate

    chosen = cast(Estimate, best)
    plan = replace(plan, filter=_seeded(chosen.filter, request.seed))
    if isinstance(plan.filter, LevelFilter):
        # The layout places heavy buckets by their keys, which the seed has changed. Other
        # randomised filters have one key, and their promise may need a layout that is not seeded.
        drawn = replace(chosen, filter=plan.filter)
        drawn = with_trial(drawn, plan, packed, rates, lists_pairs=request.lists_pairs)
        estimates, chosen = [drawn if each is chosen else each for each in estimates], drawn
    if (small := _broadcast(request, plan, chosen, samples, packed)) is not None:
        skipped = skip_counters(small.side, packed[small.side].skipped)
        return PlanChoice(replace(plan, broadcast=small), situation, chosen, estimates, skipped)
    if not chosen.transport.by_prepass:
        return PlanChoice(_laid_out(request, plan, chosen), situation, chosen, estimates, {})
    # No bucket is placed by its key, so the order may change. Few long rows fit in a sample, and
    # boilerplate that the order has not seen makes candidates of all the rows that have it.
    plan = replace(plan, encoder=_fitted(request, whole))
    return PlanChoice(
        _laid_out_for_prepass(request, plan, chosen), situation, chosen, estimates, {}
    )


def plan_groups(request: Request, counted: Plan, samples: list[Sample]) -> Plan:
    """Plan the search of the rows that a key pre-pass left, from samples of them.

    It goes by their groups, unless those have grown so large that the filter's own keys are better.
    """
    rates, priced = [sample.rate for sample in samples], []
    for plan in (on_groups(counted), replace(counted, routes=hashed_routes(1), by_prepass=False)):
        packed = [pack_rows(plan.encoder, sample.rows) for sample in samples]
        if not any(len(side.memory) for side in packed):
            return _routed(request, plan, hashed_routes(request.partitions or request.cores))
        estimate = estimate_keys(plan, packed, rates, request.cluster)
        estimate = replace(estimate, may_run_prepass=False)
        estimate = with_trial(estimate, plan, packed, rates, lists_pairs=request.lists_pairs)
        priced.append((estimate, plan))
        if estimate.avoidable_seconds < max(WORTH_A_SEARCH, estimate.seconds / 2):
            break
    estimate, plan = min(priced, key=lambda each: each[0].seconds)
    if estimate.keys <= FEW_KEYS * estimate.load.rows.sum():
        # More partitions then copy hardly any row again, so they may as well be small.
        request = replace(request, task_memory=request.task_memory // 6)
    return _laid_out(request, plan, estimate)


def _hold_out(sample: Sample) -> tuple[Sample, Sample]:
    """The rows to fit the encoder to, and those to try filters on.

    In the rows that made a token order, no two share a token that it takes for unique. A trial on
    them would miss all the candidates that such tokens give among the other rows.
    """
    count = len(sample.rows)
    if sample.rate > _MOSTLY_SAMPLED or count < 2:
        return sample, sample
    is_fitted = np.random.default_rng(0).permutation(count) < count // 2
    fitted, tried = (
        Sample(sample.rows.filter(half), sample.rate * half.mean())
        for half in (is_fitted, ~is_fitted)
    )
    return fitted, tried


def _fitted(request: Request, samples: list[Sample]) -> Encoder:
    values = [sample.rows.select(["value"]) for sample in samples]
    encoder = request.criterion.fit_for(request.encoder)
    return encoder.fitted_to(pa.concat_tables(values, promote_options="permissive"))


def _seeded(setting: Filter, seed: int) -> Filter:
    return setting.seeded(seed) if isinstance(setting, Randomised) else setting


def _is_better(estimate: Estimate, best: Estimate) -> bool:
    return estimate.trial is not None and estimate.seconds < _to_beat(best)


def _to_beat(best: Estimate) -> float:
    return best.seconds - _CLEAR_GAIN * best.avoidable_seconds


def _laid_out(request: Request, plan: Plan, chosen: Estimate) -> Plan:
    trial = cast(Trial, chosen.trial)
    seconds = chosen.seconds - trial.search_seconds + trial.seconds.sum()
    partitions = chosen.load.partitions(seconds, request.cluster)
    routes = place_heavy_buckets(trial, partitions, request.task_memory)
    hot_records, parts = find_hot_records(trial, routes)
    return replace(_routed(request, plan, routes), hot_records=hot_records, hot_record_parts=parts)


def _laid_out_for_prepass(request: Request, plan: Plan, chosen: Estimate) -> Plan:
    waves = ceil(4 * PER_PREPASS_KEY * chosen.keys / request.task_memory / request.cores)
    partitions = request.partitions or min(max(waves, 1) * request.cores, MOST_PARTITIONS)
    return replace(_routed(request, plan, hashed_routes(partitions)), by_prepass=True)


def _routed(request: Request, plan: Plan, routes: Routes) -> Plan:
    return replace(plan, routes=routes, relays=relays_for(routes.partitions, request.cores))


def _broadcast(
    request: Request, plan: Plan, chosen: Estimate, samples: list[Sample], packed: list[Packed]
) -> Broadcast | None:
    """Only a table that is all in the sample, so no more than that reaches the driver.

    The larger table's own partitions are even in bytes, not in work, so the search must be light.
    """
    rows = [len(sample.rows) / sample.rate for sample in samples]
    side = rows.index(min(rows))
    if request.partitions or 10 * rows[side] > max(rows) or not samples[side].is_whole:
        return None
    is_light = cast(Trial, chosen.trial).seconds.sum() < 3 * chosen.load.usual_shipping_seconds
    return broadcast_of(plan, side, packed[side], plan.task_memory // 8) if is_light else None


def broadcast_of(plan: Plan, side: int, small: Packed, most_memory: int) -> Broadcast | None:
    """None if the table is empty or too large."""
    keys = plan.key_counts(side, small.records)
    memory = int(small.memory.sum() + 2 * PER_ENTRY * keys.sum())
    fits = len(small.memory) and memory < most_memory
    return Broadcast(side, small.shuffle_block, memory) if fits else None
