"""Before a large batch is searched, drop the stored rows that can have no partner in it."""

from functools import partial

import numpy as np

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import total
from nearjoin.filters.families.scan import Scan
from nearjoin.records.sets import SetEncoder
from nearjoin.stages.plan.bloom_keys import MOST_PASSING, cheapest_keys
from nearjoin.stages.plan.planner import Request
from nearjoin.stages.plan.sampling import draw_samples, request_for
from nearjoin.stages.plan.trial import Sample
from nearjoin.stages.prepare.prepared import Prepared, PreparedSide
from nearjoin.stages.prepare.validation import Totals
from nearjoin.steps.bloom import MOST_VALUES_A_WORD, words_for
from nearjoin.steps.plan import Plan
from nearjoin.steps.thin_stored import (
    BLOOM_SCHEMA,
    fill_bloom,
    passing_rows,
    thin_stored,
)

# The filter passes through the driver, and has at most this share of a task's memory.
_MEMORY_SHARE = 1 / 8


def thinned(
    prepared: Prepared, batch: PreparedSide, stored: Table, sample: Sample
) -> PreparedSide | None:
    """None if too few rows would go. `sample` is of the stored rows."""
    most_words = int(prepared.task_memory * _MEMORY_SHARE) // 8
    (drawn,) = draw_samples(prepared.only(batch))
    chosen = _cheapest(request_for(prepared), drawn, sample, MOST_VALUES_A_WORD * most_words)
    if chosen is None:
        return None
    plan, members = chosen
    fill = partial(fill_bloom, plan, min(words_for(members), most_words))
    filled = batch.rows.select("value", "block").exchange(None).map(fill, BLOOM_SCHEMA)
    words = np.array(filled.collect()["word"])
    if len(passing_rows(plan, words, sample.rows)) > MOST_PASSING * len(sample.rows):
        return None
    passed = stored.map(partial(thin_stored, plan, words), stored.schema)
    left = passed.materialise(length=total(prepared.length))
    return PreparedSide(left.table, Totals(left.rows, left.measured["length"] or 0))


def _cheapest(
    request: Request, batch: Sample, stored: Sample, most_members: int
) -> tuple[Plan, int] | None:
    """And about how many values the batch then puts in the filter."""
    encoder = request.criterion.fit_for(request.encoder)
    if not isinstance(encoder, SetEncoder):  # The order of tokens plays no part.
        encoder = encoder.fitted_to(batch.rows)
    measure = request.criterion.applied_to(encoder, self_join=True)
    plan = Plan(encoder, measure, Scan(measure), False)
    if isinstance(encoder, SetEncoder):
        members = int(encoder.encode(batch.rows).records.sizes.sum() / batch.rate)
        return (plan, members) if 0 < members <= most_members else None
    chosen = cheapest_keys(plan, batch, stored, most_members)
    return chosen and (chosen.plan, chosen.members)
