"""The plan of a small batch against a stored state, with no shuffle.

Every task gets the batch. It drops the stored rows that can have no partner there, and searches
the others. So there are two filters to choose: one with few keys for a stored row, and one that
searches few rows quickly.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
import pyarrow as pa

from nearjoin.filters.base import Filter, Situation
from nearjoin.filters.catalogue import eligible_families
from nearjoin.filters.families.prefix import PrefixFilter
from nearjoin.filters.families.scan import Scan
from nearjoin.measures.base import SetMeasure
from nearjoin.records.sets import SetEncoder, Sets
from nearjoin.stages.plan.bloom_keys import cheapest_keys
from nearjoin.stages.plan.estimate import Estimate, estimate_keys, with_trial
from nearjoin.stages.plan.planner import PlanChoice, Request, broadcast_of
from nearjoin.stages.plan.trial import Sample, Trial
from nearjoin.steps.packed import Packed, pack_rows, skip_counters
from nearjoin.steps.plan import Broadcast, Plan
from nearjoin.steps.prefilter import usual_tests

SAMPLED_ROWS = 8_000
# This many tests cost about as much as searching a row. With more, another filter may do better.
_MOST_TESTS = 1000
_TRIED_ROWS = 2_000
# Seconds of one core, from profiles, to put a key in its bucket.
_SEARCHED_KEY = 100e-9
# Of a task's memory, for each of the Bloom filter's members.
_MEMORY_A_MEMBER = 64


def may_prefilter(request: Request) -> bool:
    """Whether the user has chosen no other way."""
    # A randomised result depends on the filter, which must then not depend on the partitions.
    return request.filter == "auto" and request.recall == 1 and not request.partitions


def plan_prefiltered(
    request: Request, batch: pa.Table, draw_stored: Callable[[], Sample]
) -> tuple[PlanChoice, Filter] | None:
    """The search, and the filter of the prefilter.

    None if that does not suit the request, or the batch is too large for a task.
    """
    if not may_prefilter(request):
        return None
    are_sets = isinstance(request.encoder, SetEncoder)
    drawn = batch[:: len(batch) // SAMPLED_ROWS + 1]
    # Tokens that the batch lacks come first in its order, and so fill most stored rows' prefixes.
    encoder = request.criterion.fit_for(request.encoder).fitted_to(batch if are_sets else drawn)
    measure = request.criterion.applied_to(encoder, self_join=True)
    plan = Plan(encoder, measure, Scan(measure), False, True, task_memory=request.task_memory)
    packed = pack_rows(encoder, batch)
    situation = Situation(measure, encoder, [packed.records], [len(batch)], 1.0)
    if not len(packed.memory):
        return None
    of_sets = cast(SetMeasure, measure)
    filters: tuple[Filter, Filter] | None
    if are_sets and usual_tests(of_sets, cast(Sets, packed.records)) <= _MOST_TESTS:
        filters = PrefixFilter(of_sets), PrefixFilter(of_sets)
    else:
        sample = Sample(drawn, len(drawn) / len(batch))
        filters = _filters(request, plan, packed, sample, draw_stored())
    if filters is None:
        return None
    plan = replace(plan, filter=filters[0])
    if (small := _broadcast(plan, packed)) is None:
        return None
    skipped = skip_counters(0, packed.skipped)
    return PlanChoice(replace(plan, broadcast=small), situation, None, [], skipped), filters[1]


def _broadcast(plan: Plan, batch: Packed) -> Broadcast | None:
    """None if its index would take over half of a task's memory."""
    return broadcast_of(plan, 0, batch, plan.task_memory // 2)


def _filters(
    request: Request, plan: Plan, batch: Packed, drawn: Sample, stored: Sample
) -> tuple[Filter, Filter] | None:
    """For the search and for the prefilter. A scan's one key lets every comparable row pass."""
    keys = cheapest_keys(plan, drawn, stored, plan.task_memory // _MEMORY_A_MEMBER)
    # The batch is searched against itself too.
    searched = len(stored.rows) / stored.rate * (keys.passing if keys else 1) + len(batch.memory)
    packed = [pack_rows(plan.encoder, sample.rows[:_TRIED_ROWS]) for sample in (drawn, stored)]
    if not all(len(side.memory) for side in packed):
        return None
    rows = [float(len(batch.memory)), searched]
    rates = [min(len(side.memory) / count, 1) for side, count in zip(packed, rows, strict=True)]
    situation = Situation(plan.measure, plan.encoder, [side.records for side in packed], rows, 1.0)
    proposed = (each for f in eligible_families(situation, "auto") for each in f.propose(situation))
    estimates = [
        estimate_keys(replace(plan, filter=each), packed, rates, request.cluster)
        for each in proposed
    ]
    best, least = None, np.inf
    for estimate in sorted(estimates, key=_key_seconds):
        if _key_seconds(estimate) >= least:
            break
        tried = replace(plan, filter=estimate.filter)
        trial = cast(Trial, with_trial(estimate, tried, packed, rates, lists_pairs=False).trial)
        seconds = _key_seconds(estimate) + trial.search_seconds
        if seconds < least and _broadcast(tried, batch) is not None:
            best, least = estimate.filter, seconds
    return None if best is None else (best, keys.plan.filter if keys else plan.filter)


def _key_seconds(estimate: Estimate) -> float:
    return estimate.keys * (estimate.prices.key + _SEARCHED_KEY)
