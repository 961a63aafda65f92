"""The plan of a small batch of sets against a stored state, with no shuffle and no trial."""

from dataclasses import replace
from typing import cast

import pyarrow as pa

from nearjoin.filters.base import Situation
from nearjoin.filters.families.prefix import PrefixFilter
from nearjoin.measures.base import SetMeasure
from nearjoin.records.sets import SetEncoder, Sets
from nearjoin.stages.plan.planner import PlanChoice, Request, broadcast_of
from nearjoin.steps.packed import pack_rows, skip_counters
from nearjoin.steps.plan import Plan
from nearjoin.steps.prefilter import usual_tests

# This many tests cost about as much as shuffling a row. With more, another filter may do better.
_MOST_TESTS = 1000


def may_prefilter(request: Request) -> bool:
    """Whether these are sets, and the user has chosen no other way."""
    # A randomised result depends on the filter, which must then not depend on the partitions.
    is_free = request.filter == "auto" and request.recall == 1 and not request.partitions
    return is_free and isinstance(request.encoder, SetEncoder)


def plan_prefiltered(request: Request, batch: pa.Table) -> PlanChoice | None:
    """None if the prefilter does not suit the request or these rows."""
    if not may_prefilter(request):
        return None
    # Tokens that the batch lacks come first in its order, and so fill most stored rows' prefixes.
    encoder = request.encoder.fitted_to(batch)
    measure = cast(SetMeasure, request.criterion.applied_to(encoder, self_join=True))
    plan = Plan(
        encoder,
        measure,
        PrefixFilter(measure),
        self_join=False,
        only_a_forest=True,
        task_memory=request.task_memory,
    )
    packed = pack_rows(encoder, batch)
    small = broadcast_of(plan, 0, packed, request.task_memory // 3)
    if small is None or usual_tests(measure, cast(Sets, packed.records)) > _MOST_TESTS:
        return None
    situation = Situation(measure, encoder, [packed.records], [len(batch)], 1.0)
    skipped = skip_counters(0, packed.skipped)
    return PlanChoice(replace(plan, broadcast=small), situation, None, [], skipped)
