"""A plan and its alternatives as plain data."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from nearjoin.filters.base import Situation
from nearjoin.filters.catalogue import FAMILIES
from nearjoin.filters.typical import typical_pair
from nearjoin.jit.linear import lengths_of
from nearjoin.measures.base import SetMeasure
from nearjoin.measures.bounds import required_overlaps
from nearjoin.measures.vector import VectorMeasure
from nearjoin.records.vectors import Vectors
from nearjoin.stages.plan.estimate import Estimate
from nearjoin.stages.plan.exponents import Gap, exponents_of, gaussian_exponents, lower_bound
from nearjoin.stages.plan.planner import WORTH_A_SEARCH, PlanChoice, Request, make_plan
from nearjoin.stages.plan.trial import ROW_OUT, Sample

# Seconds of one core to read and encode, from profiles.
_READ_ROW, _READ_BYTE = 500e-9, 30e-9


def explain_plan(
    request: Request,
    samples: list[Sample],
    counts: list[int],
    rows: int | None,
    executors: int | None,
) -> dict[str, Any]:
    """With `rows` or `executors`, add a projection to that many rows on the left, or cores."""
    request = replace(request, explains=True)
    planned = make_plan(request, samples)
    explained = _describe(request, planned, samples, counts) | _exponents(planned.situation)
    if rows is not None or executors is not None:
        growth = (rows or counts[0]) / max(counts[0], 1)
        larger = [Sample(sample.rows, sample.rate / growth) for sample in samples]
        request = replace(request, cores=executors or request.cores)
        grown = [round(count * growth) for count in counts]
        explained["projection"] = _describe(request, make_plan(request, larger), larger, grown)
    return explained


def _describe(
    request: Request, planned: PlanChoice, samples: list[Sample], counts: list[int]
) -> dict[str, Any]:
    plan, chosen = planned.plan, planned.chosen
    reading = sum((_READ_ROW * len(s.rows) + _READ_BYTE * s.rows.nbytes) / s.rate for s in samples)
    core_seconds = reading + (chosen.seconds if chosen else 0) + ROW_OUT * planned.expected_pairs
    described = {
        "rows": counts,
        "filter": plan.filter.name,
        "filter_setting": plan.filter.setting,
        "recall": plan.filter.recall,
        "expected_pairs": round(planned.expected_pairs),
        "broadcast": plan.broadcast is not None,
        "census": plan.by_prepass,
        "partitions": plan.routes.partitions,
        "cores": request.cores,
        "seconds": round(core_seconds / request.cores, 2),
        "alternatives": [
            _alternative(estimate, chosen)
            for estimate in sorted(planned.estimates, key=lambda e: (e.trial is None, e.seconds))
        ],
        "notes": [],
    }
    notes = cast(list[str], described["notes"])
    if plan.by_prepass:
        notes.append("Keys are shuffled first, and then only the rows that share one.")
    if plan.self_join and not plan.measure.is_symmetric:
        notes.append("A pair that qualifies in both directions is counted once here.")
    if plan.filter.name == "scan" and request.filter == "auto" and chosen is not None:
        notes.append(
            "At this size the threshold is too low (or the radius too big) for a filter to help."
            if chosen.avoidable_seconds >= WORTH_A_SEARCH
            else "The input is too small for any filter to save much."
        )
    return described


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
    return {
        "exponents": {name: rhos._asdict() for name, rhos in found.items() if rhos is not None},
        "lower_bound": lower_bound(gap),
    }


def _vector_exponents(situation: Situation, measure: VectorMeasure) -> dict[str, Any]:
    """With the sample's median distance for that of an unrelated pair."""
    form, bound, power = measure.geometry
    values = cast(Vectors, situation.samples[0]).values.astype(float)
    others = values[np.random.default_rng(0).permutation(len(values))]
    found = {"scan": {"rho_q": 1.0, "rho_u": 0.0}}
    if len(values) and form == "angle":
        far = float(
            np.median((values * others).sum(axis=1) / lengths_of(values) / lengths_of(others))
        )
        found["gaussian"] = gaussian_exponents(bound, min(max(far, -1), 1))._asdict()
        near_squared, far_squared = 2 - 2 * bound, 2 - 2 * far
    elif len(values) and form == "distance" and power == 2:
        near_squared, far_squared = (
            min(bound, 1e150) ** 2,
            float(np.median(lengths_of(values - others))) ** 2,
        )
    else:
        return found
    if near_squared < far_squared:
        found["lattice"] = dict.fromkeys(("rho_q", "rho_u"), near_squared / far_squared)
    return found
