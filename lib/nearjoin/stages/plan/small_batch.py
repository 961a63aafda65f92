"""The plan of a small batch against a stored state, with no shuffle.

Every task gets the batch. It drops the stored rows that can have no partner there, and searches
the others. So a filter is the better, the fewer rows share a key with the batch.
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
from nearjoin.stages.plan.estimate import estimate_keys, with_trial
from nearjoin.stages.plan.planner import PlanChoice, Request, broadcast_of
from nearjoin.stages.plan.trial import Sample, Trial
from nearjoin.steps.packed import Packed, pack_rows, skip_counters
from nearjoin.steps.plan import Broadcast, Plan
from nearjoin.steps.prefilter import usual_tests
from nearjoin.steps.search_stored import prefilter_by_keys

SAMPLED_ROWS = 8_000
# This many tests cost about as much as searching a row. With more, another filter may do better.
_MOST_TESTS = 1000
# Seconds of one core, from profiles: to look a key up, and to search a row and each of its keys.
_PROBE, _SEARCHED_ROW, _SEARCHED_KEY = 15e-9, 700e-9, 350e-9


def may_prefilter(request: Request) -> bool:
    """Whether the user has chosen no other way."""
    # A randomised result depends on the filter, which must then not depend on the partitions.
    return request.filter == "auto" and request.recall == 1 and not request.partitions


def plan_prefiltered(
    request: Request, batch: pa.Table, draw_stored: Callable[[], Sample]
) -> PlanChoice | None:
    """None if that does not suit the request, or the batch is too large for a task."""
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
    chosen: Filter | None = PrefixFilter(cast(SetMeasure, measure)) if are_sets else None
    if (
        not are_sets
        or usual_tests(cast(SetMeasure, measure), cast(Sets, packed.records)) > _MOST_TESTS
    ):
        chosen = _cheapest(
            request, plan, packed, Sample(drawn, len(drawn) / len(batch)), draw_stored()
        )
    if chosen is None:
        return None
    plan = replace(plan, filter=chosen)
    if (small := _broadcast(plan, packed)) is None:
        return None
    skipped = skip_counters(0, packed.skipped)
    return PlanChoice(replace(plan, broadcast=small), situation, None, [], skipped)


def _broadcast(plan: Plan, batch: Packed) -> Broadcast | None:
    """None if its index would take over half of a task's memory."""
    return broadcast_of(plan, 0, batch, plan.task_memory // 2)


def _cheapest(
    request: Request, plan: Plan, batch: Packed, drawn: Sample, stored: Sample
) -> Filter | None:
    packed = [pack_rows(plan.encoder, sample.rows) for sample in (drawn, stored)]
    rates = [drawn.rate, stored.rate]
    if not all(len(side.memory) for side in packed):
        return None
    rows = [len(side.memory) / rate for side, rate in zip(packed, rates, strict=True)]
    situation = Situation(plan.measure, plan.encoder, [side.records for side in packed], rows, 1.0)
    proposed = (each for f in eligible_families(situation, "auto") for each in f.propose(situation))
    estimates = [
        estimate_keys(replace(plan, filter=each), packed, rates, request.cluster)
        for each in proposed
    ]
    best, least = None, np.inf
    for estimate in sorted(estimates, key=lambda each: each.keys * (each.prices.key + _PROBE)):
        tried, price = replace(plan, filter=estimate.filter), estimate.prices.key
        if (seconds := estimate.keys * (price + _PROBE)) >= least:
            break
        if _broadcast(tried, batch) is None:
            continue
        share = len(prefilter_by_keys(tried, batch.shuffle_block)(stored.rows)) / len(stored.rows)
        seconds += share * (rows[1] * _SEARCHED_ROW + estimate.keys * (price + _SEARCHED_KEY))
        if seconds < least:
            trial = with_trial(estimate, tried, packed, rates, lists_pairs=False).trial
            if (seconds := seconds + cast(Trial, trial).search_seconds) < least:
                best, least = estimate.filter, seconds
    return best
