"""The size of a join's result, without the join (Ahle's thesis, section 4.8.6).

The plan's filter searches ever larger samples and only counts. It stops once it has seen enough
pairs, so the more there are the less it does, or once the next sample would cost too much.
"""

from collections.abc import Callable
from math import ceil, floor, sqrt
from typing import NamedTuple

import numpy as np

from nearjoin.measures.base import Matches
from nearjoin.stages.plan.trial import Sample
from nearjoin.steps.auditing import Z_95
from nearjoin.steps.packed import pack_rows
from nearjoin.steps.partition import assemble
from nearjoin.steps.plan import Plan
from nearjoin.steps.search_partition import search_of

# Gives a sample of each table at these rates.
Draw = Callable[[list[float]], list[Sample]]

_ENOUGH = 0.1  # the width of an interval that needs no larger sample, as a share of the estimate


class Size(NamedTuple):
    """An estimate with its 95% interval."""

    pairs: int
    low: int
    high: int


class Count(NamedTuple):
    """The pairs among sampled rows. A row's degree is the number of them that it is in."""

    rows: list[int]
    rates: list[float]
    pairs: int
    squared_degrees: list[float]  # summed over each table
    largest_degree: int

    def size(self, growth: float = 1) -> Size:
        """For tables of `growth` times the rows, of which these are taken to be a sample.

        A pair is seen if both its rows are. Pairs with a row in common are seen together, so the
        variance of the count follows from the degrees. The interval is that of a gamma distribution
        with this variance. Its upper end allows for one more row with many partners, as a sample
        that has missed most of a cluster shows too small a variance as well.
        """
        left, right = (self.rates[side] / max(growth, 1) for side in (0, -1))
        scale, unseen = min(growth, 1) ** 2 / (left * right), 1 - left * right
        if not unseen:
            return Size(*[round(scale * self.pairs)] * 3)
        unsampled = (1 - left, 1 - right)
        variance = sum(u * s for u, s in zip(unsampled, self.squared_degrees, strict=False))
        variance -= unsampled[0] * unsampled[1] * self.pairs
        missed = unseen * (2 * self.largest_degree + 4)
        low = max(_gamma_quantile(self.pairs, variance, -Z_95), left * right * self.pairs)
        high = _gamma_quantile(self.pairs + missed, variance + missed**2, Z_95)
        return Size(round(scale * self.pairs), floor(round(scale * low, 6)), ceil(scale * high))


def count_until_enough(
    plan: Plan, samples: list[Sample], ladder: list[list[float]], draw: Draw | None
) -> Count:
    """`ladder` holds the rates of each sample to try, ascending. `samples` serve while they can."""
    for rates in ladder:
        if draw and any(rate > sample.rate for rate, sample in zip(rates, samples, strict=True)):
            samples, draw = draw(ladder[-1]), None
        count = count_pairs(
            plan, [_thinned(s, rates[side], side) for side, s in enumerate(samples)]
        )
        size = count.size()
        if size.high - size.low <= _ENOUGH * size.pairs:
            break
    return count


def count_pairs(plan: Plan, samples: list[Sample]) -> Count:
    """No pair is kept, and equal rows are compared as one record."""
    plan = Plan(plan.encoder, plan.measure, plan.filter, plan.self_join)
    rows, rates = [len(s.rows) for s in samples], [s.rate for s in samples]
    blocks = [pack_rows(plan.encoder, sample.rows).shuffle_block for sample in samples]
    if not all(len(block.ids) for block in blocks):
        return Count(rows, rates, 0, [0.0] * len(samples), 0)
    partition = assemble(plan, 0, blocks)
    copies = partition.members.lengths.astype(np.int64)
    degrees = np.zeros((len(samples), len(copies)), np.int64)
    for found in plan.filter.search(search_of(plan, partition)):
        listed = [Matches(found.left, found.right, found.score)]
        if plan.self_join and not plan.measure.is_symmetric:
            listed.append(Matches(found.right, found.left, found.score))
            listed = [plan.measure.directed(partition.records, each) for each in listed]
        for left, right, _ in listed:
            # Where a record meets itself, each copy has the others as partners, counted once.
            same = left == right
            np.add.at(degrees[0], left, copies[right] - same)
            np.add.at(degrees[-1], right, copies[left] * ~same)
    squares = (degrees.astype(float) ** 2 @ copies).tolist()
    return Count(rows, rates, int((degrees @ copies).sum()) // 2, squares, int(degrees.max()))


def _thinned(sample: Sample, rate: float, side: int) -> Sample:
    if rate >= sample.rate:
        return sample
    kept = np.random.default_rng(side).random(len(sample.rows)) < rate / sample.rate
    return Sample(sample.rows.filter(kept), rate)


def _gamma_quantile(mean: float, variance: float, deviations: float) -> float:
    """Wilson and Hilferty's approximation, in which the cube root is normal."""
    spread = variance / (9 * mean**2) if mean else 0
    return mean * max(1 - spread + deviations * sqrt(spread), 0) ** 3
