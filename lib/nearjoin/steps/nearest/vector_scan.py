"""The best partners of vectors. Matrix products in float32 screen the pairs, and the judge scores.

Vectors become points of length at most 1, such that a pair can reach a gain only if its points'
inner product reaches a floor. In whatever order n terms are summed in float32, the sum is off by at
most about n * 2^-24 times the sum of their sizes. The floor allows for at least twice that.
"""

from math import inf, log
from typing import NamedTuple

import numpy as np

from nearjoin.jit import Array, inlined, kernel
from nearjoin.jit.linear import lengths_of
from nearjoin.measures.base import Judge
from nearjoin.measures.vector import ABS_DOT, COSINES, DISTANCE, KERNEL, VectorMeasure, VectorRule
from nearjoin.records.vectors import Vectors
from nearjoin.steps.nearest.best import CANDIDATES, Best, offer

_LEFTS, _RIGHTS, _RUN = 512, 1024, 64
_NUMBERS_AT_ONCE = 1 << 17
_CENTRE_ROWS = 256
# Above any length whose square underflows.
_SHORTEST = 1e-140


class _Floors(NamedTuple):
    rule: VectorRule
    error: float
    scale: float  # of the right points, and under a distance of the left ones too
    lengths: Array  # of the left vectors, from the centre


def scan_vectors(measure: VectorMeasure, vectors: Vectors, best: Best) -> None:
    points, floors = _points_of(measure, vectors.values, best.first_left)
    lefts, judge = points[best.first_left :], measure.judge(vectors)
    # No cosine exceeds 1, so a product of them is at most the size of the first.
    is_unsigned = measure.rule.kind == ABS_DOT or (
        measure.rule.kind == COSINES and len(measure.widths) > 1
    )
    room = np.empty(_LEFTS * _RIGHTS, np.float32)
    for left in range(0, len(lefts), _LEFTS):
        mine = lefts[left : left + _LEFTS]
        stop = best.stops[left + len(mine) - 1]
        for right in range(best.starts[left], stop, _RIGHTS):
            theirs = points[right : min(right + _RIGHTS, stop)]
            products = room[: len(mine) * len(theirs)].reshape(len(mine), len(theirs))
            np.matmul(mine, theirs.T, out=products)
            if is_unsigned:
                np.abs(products, out=products)
            _screen(products, left, right, floors, judge, best)
    best.work[CANDIDATES] += (best.stops - best.starts).sum()


def _points_of(measure: VectorMeasure, values: Array, rights: int) -> tuple[Array, _Floors]:
    """Under a distance, (x, 1) . (y, -|y|^2 / 2) is (|x|^2 - |x - y|^2) / 2."""
    kind = measure.rule.kind
    by_distance = kind in (DISTANCE, KERNEL)
    values = values[:, : measure.widths[0]] if kind == COSINES else values
    width = values.shape[1]
    error, step = (width + 8) * 2.0**-22, _NUMBERS_AT_ONCE // width
    runs = [slice(start, start + step) for start in range(0, len(values), step)]
    some = values[: rights : rights // _CENTRE_ROWS + 1]
    centre = np.median(some.astype(float), axis=0) if by_distance else np.zeros(width)
    lengths = np.concatenate([lengths_of(values[run] - centre) for run in runs])
    scale = max(float(lengths[: None if by_distance else rights].max()), _SHORTEST)
    divisors = lengths if kind == COSINES else np.full(len(values), scale)
    if not by_distance and kind != COSINES:
        divisors[rights:] = lengths[rights:] = np.maximum(lengths[rights:], _SHORTEST)
    points = np.ones((len(values), width + by_distance), np.float32)
    for run in runs:
        points[run, :width] = (values[run] - centre) / divisors[run, None]
    if by_distance:
        points[:rights, width] = -(1 - error) * np.square(lengths[:rights] / scale) / 2
    return points, _Floors(measure.rule, error, scale, lengths[rights:])


@inlined
def _floor_of(floors: _Floors, left: int, gain: float) -> float:
    """The constants allow for rounding and underflow in the judge."""
    rule, error, scale, length = floors.rule, floors.error, floors.scale, floors.lengths[left]
    if rule.kind == COSINES:
        return gain - error
    if rule.kind == DISTANCE:
        reach = -gain * rule.scale
    elif rule.kind == KERNEL:
        reach = ((1e-15 - log(gain)) * rule.divisor) ** (1 / rule.power) if gain > 1e-300 else inf
    else:
        return float((gain - 1e-300) / scale / length - error)
    # No p-norm up to 2 is less than the Euclidean one.
    reach = (reach * (1 + 1e-6) + 1e-150) / scale
    return float(((1 - error) * (length / scale) ** 2 - reach * reach) / 2 - 1e-30)


@kernel
def _screen(
    products: Array, first_left: int, first_right: int, floors: _Floors, judge: Judge, best: Best
) -> None:
    for row in range(len(products)):
        left = first_left + row
        start = max(best.starts[left] - first_right, 0)
        own = products[row, start : max(best.stops[left] - first_right, 0)]
        # Rounding keeps the order, so a product that reaches the floor reaches this too.
        floor = np.float32(_floor_of(floors, left, best.gains[left, 0]))
        if not _any_reaches(own, floor):
            continue
        for first in range(0, len(own), _RUN):
            run = own[first : first + _RUN]
            for place in range(len(run) if _any_reaches(run, floor) else 0):
                if run[place] >= floor:
                    offer(best, judge, left, first_right + start + first + place)
                    floor = np.float32(_floor_of(floors, left, best.gains[left, 0]))


@inlined
def _any_reaches(products: Array, floor: np.float32) -> bool:
    """Without an early exit, so that the loop is vectorised."""
    found = False
    for place in range(len(products)):
        found |= products[np.uint64(place)] >= floor
    return found
