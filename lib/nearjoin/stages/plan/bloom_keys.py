"""The exact filter whose keys best tell which stored rows can have no partner in a batch."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nearjoin.filters.base import Situation
from nearjoin.filters.catalogue import eligible_families
from nearjoin.jit import Array, integers
from nearjoin.jit.grouping import number_keys, places_in
from nearjoin.records.encoding import Records
from nearjoin.stages.plan.trial import Sample
from nearjoin.steps.bloom import key_names
from nearjoin.steps.packed import encode_rows
from nearjoin.steps.plan import Plan
from nearjoin.steps.shuffle_blocks import numbers_or_zeros

# If more of the rows pass, the search saves less than the test costs.
MOST_PASSING = 0.8
# Seconds of one core, from profiles: to make and use a key, and to search a row.
_KEY, _SEARCHED_ROW = 20e-9, 3e-6


class BloomKeys(NamedTuple):
    plan: Plan
    members: int  # about how many the batch puts in the Bloom filter
    passing: float  # the share of the stored rows


def cheapest_keys(plan: Plan, batch: Sample, stored: Sample, most_members: int) -> BloomKeys | None:
    """None if no filter drops enough rows. `plan` has the batch on its left."""
    sides = [_records_and_blocks(plan, sample) for sample in (batch, stored)]
    records = [side[0] for side in sides]
    rows = [len(each.sizes) / s.rate for each, s in zip(records, (batch, stored), strict=True)]
    if not all(rows):
        return None
    situation, priced = Situation(plan.measure, plan.encoder, records, rows, 1.0), []
    for family in eligible_families(situation, "auto"):
        for each in (replace(plan, filter=setting) for setting in family.propose(situation)):
            keys = [rows[side] * each.key_counts(side, records[side]).mean() for side in range(2)]
            if keys[0] <= most_members:
                priced.append((_KEY * sum(keys), int(keys[0]), each))
    best, least = None, MOST_PASSING * _SEARCHED_ROW * rows[1]
    for seconds, members, each in sorted(priced, key=lambda triple: triple[0]):
        if seconds >= least:
            break
        own, theirs = (_names(each, side, *sides[side]) for side in range(2))
        # As if the whole batch's keys met a row independently. One more meeting allows for luck.
        share = float(-np.expm1(-(_count_among(theirs, own) + 1) / len(stored.rows) / batch.rate))
        if (cost := seconds + share * _SEARCHED_ROW * rows[1]) < least:
            best, least = BloomKeys(each, members, share), cost
    return best


def _records_and_blocks(plan: Plan, sample: Sample) -> tuple[Records, Array]:
    records, comparable, _ = encode_rows(plan.encoder, sample.rows)
    return records, numbers_or_zeros(sample.rows, "block")[comparable]


def _names(plan: Plan, side: int, records: Records, blocks: Array) -> Array:
    runs = key_names(plan, side, records, blocks)
    return np.concatenate([integers(0), *(names.values for names in runs)])


def _count_among(values: Array, others: Array) -> int:
    numbers, table = number_keys(values)
    is_among = np.zeros(len(table.keys) + 1, np.bool_)
    is_among[places_in(table, others)] = True
    return int(np.count_nonzero(is_among[numbers]))
