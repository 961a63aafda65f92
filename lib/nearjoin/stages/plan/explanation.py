"""A plan and its alternatives as plain data."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from nearjoin.filters.base import Situation
from nearjoin.filters.catalogue import FAMILIES, WORTH_A_SEARCH
from nearjoin.filters.families.bit_sampling import folded_width
from nearjoin.filters.typical import typical_pair
from nearjoin.jit.linear import lengths_of
from nearjoin.measures.base import SetMeasure
from nearjoin.measures.bounds import required_overlaps
from nearjoin.measures.vector import VectorMeasure
from nearjoin.records.vectors import Vectors
from nearjoin.stages.plan.counting import Count, Draw, count_until_enough
from nearjoin.stages.plan.estimate import Estimate
from nearjoin.stages.plan.exponents import (
    Gap,
    exponents_of,
    folded_bit_sampling,
    gaussian_exponents,
    lower_bound,
)
from nearjoin.stages.plan.planner import PlanChoice, Request, make_plan
from nearjoin.stages.plan.trial import ROW_OUT, Sample
from nearjoin.steps.plan import PER_ENTRY

# Seconds of one core to read and encode, from profiles.
_READ_ROW, _READ_BYTE = 500e-9, 30e-9
# Counting the pairs may take this share of the run's predicted time, within these seconds.
_COUNTING_SHARE, _LEAST_COUNTING, _MOST_COUNTING = 0.2, 0.1, 2.0
_COUNTED_KEY = 250e-9  # seconds to make, group and sweep one
_ENCODING_MEMORY = 50  # bytes for each that is read


def explain_plan(
    request: Request,
    samples: list[Sample],
    counts: list[int],
    rows: int | None,
    executors: int | None,
    draw: Draw | None = None,
) -> dict[str, Any]:
    """With `rows` or `executors`, add a projection to that many rows on the left, or cores.

    Without `draw`, pairs are counted in no more rows than `samples` have.
    """
    request = replace(request, explains=True)
    planned = make_plan(request, samples)
    count = _count(request, planned, samples, counts, draw)
    explained = _describe(request, planned, samples, counts, count) | _exponents(planned.situation)
    if rows is not None or executors is not None:
        growth = (rows or counts[0]) / max(counts[0], 1)
        larger = [Sample(sample.rows, sample.rate / growth) for sample in samples]
        request = replace(request, cores=executors or request.cores)
        grown = [round(count * growth) for count in counts]
        planned = make_plan(request, larger)
        explained["projection"] = _describe(request, planned, larger, grown, count, growth)
    return explained


def _count(
    request: Request,
    planned: PlanChoice,
    samples: list[Sample],
    counts: list[int],
    draw: Draw | None,
) -> Count:
    """Count in as many rows of each table as time and memory allow, unless fewer are enough."""
    plan, trial = planned.plan, planned.chosen and planned.chosen.trial
    sampled = zip(planned.situation.samples, samples, strict=True)
    keys = np.array([plan.key_counts(i, r).sum() / s.rate for i, (r, s) in enumerate(sampled)])
    reading = np.array([_reading_seconds(sample) for sample in samples])
    memory = PER_ENTRY * keys + [_ENCODING_MEMORY * s.rows.nbytes / s.rate for s in samples]

    def rates(rows: float) -> list[float]:
        return [rows / max(count, rows) for count in counts]

    def seconds(rows: float) -> float:
        search = trial.search_seconds * rates(rows)[0] * rates(rows)[-1] if trial else 0
        return float((reading + _COUNTED_KEY * keys) @ rates(rows)) + search

    run = _core_seconds(planned, samples, planned.expected_pairs) / request.cores
    allowed = min(max(_COUNTING_SHARE * run, _LEAST_COUNTING), _MOST_COUNTING)
    sizes = [float(max(*counts, 1))]
    while seconds(sizes[0]) > allowed or memory @ rates(sizes[0]) > request.task_memory:
        sizes[0] *= 0.9
    while seconds(sizes[0]) > _LEAST_COUNTING:
        sizes.insert(0, sizes[0] / 4)
    count = count_until_enough(plan, samples, [rates(rows) for rows in sizes], draw)
    # The very longest rows are never drawn, so even at the rate 1 some pairs may be unseen.
    drawn = zip(count.rates, count.rows, counts, strict=True)
    return count._replace(
        rates=[rate if rate < 1 else max(rows, 1) / max(of, 1) for rate, rows, of in drawn]
    )


def _reading_seconds(sample: Sample) -> float:
    return float(_READ_ROW * len(sample.rows) + _READ_BYTE * sample.rows.nbytes) / sample.rate


def _core_seconds(planned: PlanChoice, samples: list[Sample], pairs: float) -> float:
    searching = planned.chosen.seconds if planned.chosen else 0
    return sum(map(_reading_seconds, samples)) + searching + ROW_OUT * pairs


def _describe(
    request: Request,
    planned: PlanChoice,
    samples: list[Sample],
    counts: list[int],
    count: Count,
    growth: float = 1,
) -> dict[str, Any]:
    plan, chosen, size = planned.plan, planned.chosen, count.size(growth)
    return {
        "rows": counts,
        "filter": plan.filter.name,
        "filter_setting": plan.filter.setting,
        "recall": plan.filter.recall,
        "expected_pairs": size.pairs,
        "pairs_interval": [size.low, size.high],
        "counted_pairs": count.pairs,
        "counted_rows": count.rows,
        "broadcast": plan.broadcast is not None,
        "census": plan.by_prepass,
        "partitions": plan.routes.partitions,
        "cores": request.cores,
        "seconds": round(_core_seconds(planned, samples, size.pairs) / request.cores, 2),
        "alternatives": [
            _alternative(estimate, chosen)
            for estimate in sorted(planned.estimates, key=lambda e: (e.trial is None, e.seconds))
        ],
        "notes": _notes(request, planned, is_sampled=size.low < size.high and growth == 1),
    }


def _notes(request: Request, planned: PlanChoice, *, is_sampled: bool) -> list[str]:
    plan, chosen, notes = planned.plan, planned.chosen, []
    if plan.by_prepass:
        notes.append("Keys are shuffled first, and then only the rows that share one.")
    if is_sampled:
        notes.append("If a few rows are in most of the pairs, the sample can miss them.")
    if not request.lists_pairs:
        notes.append("The pairs are all those within the limit, before --top-k takes the best.")
    if plan.filter.name == "scan" and request.filter == "auto" and chosen is not None:
        notes.append(
            "At this size the threshold is too low (or the radius too big) for a filter to help."
            if chosen.avoidable_seconds >= WORTH_A_SEARCH
            else "The input is too small for any filter to save much."
        )
    return notes


def _alternative(estimate: Estimate, chosen: Estimate | None) -> dict[str, Any]:
    """Without a trial there are no candidates, and the seconds are a lower bound."""
    return {
        "filter": estimate.filter.name,
        "setting": estimate.filter.setting,
        "recall": estimate.filter.recall,
        "chosen": estimate is chosen,
        "keys": round(estimate.keys),
        "shuffled_bytes": round(estimate.transport.shuffled_bytes),
        "candidates": None if estimate.trial is None else round(estimate.trial.candidates),
        "core_seconds": round(estimate.seconds, 3),
    }


def _exponents(situation: Situation) -> dict[str, Any]:
    """For random sets with the sample's median sizes and mean overlap."""
    if isinstance(situation.measure, VectorMeasure):
        return {"exponents": _vector_exponents(situation, situation.measure), "lower_bound": None}
    pair = typical_pair(situation)
    rule = cast(SetMeasure, situation.measure).rule
    near = int(required_overlaps(rule, np.array([pair.left]), np.array([pair.right]))[0])
    if not pair.overlap:
        return {"exponents": {}, "lower_bound": None}
    share = pair.overlap / (pair.left * pair.right)
    left, right = pair.left * share, pair.right * share
    gap = Gap(left, right, near * share, left * right)
    found = {name: exponents_of(name, gap) for name in FAMILIES}
    width = folded_width(pair.left, pair.left + pair.right - 2 * near)
    found["bit-sampling"] = folded_bit_sampling(gap, 1 / (share * width))
    return {
        "exponents": {name: rhos._asdict() for name, rhos in found.items() if rhos is not None},
        "lower_bound": lower_bound(gap),
    }


def _vector_exponents(situation: Situation, measure: VectorMeasure) -> dict[str, Any]:
    """With the sample's median cosine for that of an unrelated pair."""
    form, bound, _ = measure.geometry
    found = {"scan": {"rho_q": 1.0, "rho_u": 0.0}}
    values = cast(Vectors, situation.samples[0]).values.astype(float)
    if len(values) and form == "angle":
        others = values[np.random.default_rng(0).permutation(len(values))]
        cosines = (values * others).sum(axis=1) / lengths_of(values) / lengths_of(others)
        far = float(np.clip(np.median(cosines), -1, 1))
        found["gaussian"] = gaussian_exponents(bound, far)._asdict()
    return found
