"""Before a large batch is searched, drop the stored rows that can have no partner in it."""

from dataclasses import replace
from functools import partial

import numpy as np

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import total
from nearjoin.filters.base import Situation
from nearjoin.filters.catalogue import eligible_families
from nearjoin.filters.families.scan import Scan
from nearjoin.jit import Array, integers
from nearjoin.records.sets import SetEncoder
from nearjoin.stages.plan.planner import Request
from nearjoin.stages.plan.sampling import draw_samples, request_for
from nearjoin.stages.plan.trial import Sample
from nearjoin.stages.prepare.prepared import Prepared, PreparedSide
from nearjoin.stages.prepare.validation import Totals
from nearjoin.steps.bloom import words_for
from nearjoin.steps.plan import Plan
from nearjoin.steps.thin_stored import (
    BLOOM_SCHEMA,
    fill_bloom,
    members_of,
    passing_rows,
    thin_stored,
)

# The filter passes through the driver, and has at most this share of a task's memory.
_MEMORY_SHARE = 1 / 16
# With more, over one value in eighty is taken for a member.
_MOST_VALUES_A_WORD = 6
# If more of the rows pass, the search saves less than the test costs.
_MOST_PASSING = 0.8
# Seconds of one core, from profiles: to make and use a key, and to shuffle and search a row.
_KEY, _SHUFFLED_ROW = 30e-9, 3e-6


def thinned(
    prepared: Prepared, batch: PreparedSide, stored: Table, sample: Sample
) -> PreparedSide | None:
    """None if too few rows would go. `sample` is of the stored rows."""
    most_words = int(prepared.task_memory * _MEMORY_SHARE) // 8
    (drawn,) = draw_samples(prepared.only(batch))
    chosen = _cheapest(request_for(prepared), drawn, sample, _MOST_VALUES_A_WORD * most_words)
    if chosen is None:
        return None
    plan, members = chosen
    fill = partial(fill_bloom, plan, min(words_for(members), most_words))
    filled = batch.rows.select("value", "block").exchange(None).map(fill, BLOOM_SCHEMA)
    words = np.array(filled.collect()["word"])
    if len(passing_rows(plan, words, sample.rows)) > _MOST_PASSING * len(sample.rows):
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
    records = [encoder.encode(sample.rows).records for sample in (batch, stored)]
    rows = [len(each.sizes) / s.rate for each, s in zip(records, (batch, stored), strict=True)]
    if not all(rows):
        return None
    if isinstance(encoder, SetEncoder):
        members = int(records[0].sizes.sum() / batch.rate)
        return (plan, members) if members <= most_members else None

    situation, priced = Situation(measure, encoder, records, rows, 1.0), []
    for family in eligible_families(situation, "auto"):
        for each in (replace(plan, filter=setting) for setting in family.propose(situation)):
            keys = [rows[side] * each.key_counts(side, records[side]).mean() for side in range(2)]
            if keys[0] <= most_members:
                priced.append((_KEY * sum(keys), int(keys[0]), each))
    best, least = None, _MOST_PASSING * _SHUFFLED_ROW * rows[1]
    for seconds, members, each in sorted(priced, key=lambda triple: triple[0]):
        if seconds >= least:
            break
        cost = seconds + _passing_share(each, batch, stored) * _SHUFFLED_ROW * rows[1]
        if cost < least:
            best, least = (each, members), cost
    return best


def _passing_share(plan: Plan, batch: Sample, stored: Sample) -> float:
    """As if the whole batch's keys met a row independently. One more meeting allows for luck."""
    own, theirs = (_members(plan, side, sample) for side, sample in enumerate((batch, stored)))
    meetings = np.count_nonzero(np.isin(theirs, own)) + 1
    return float(-np.expm1(-meetings / len(stored.rows) / batch.rate))


def _members(plan: Plan, side: int, sample: Sample) -> Array:
    return np.concatenate([integers(0), *members_of(plan, side, sample.rows)])
