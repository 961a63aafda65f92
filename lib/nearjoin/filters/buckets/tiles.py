"""The screen of vectors' features, as a matrix product of 16-bit integers.

A pair passes if the inner product of its rounded features plus its two biases is not negative. The
integers add exactly, so the biases need only allow for the rounding of each feature.

Under a distance the unit is a fixed share of the radius r, and a bias is r^2 / 4 - |s|^2 / 2. Each
feature is folded into the range of the integers, as a ruler folds, which lengthens no distance. So
the screen is as sharp for data that is spread far as for data that is not. Under a least inner
product t the unit is a share of the longest vector, and a bias is -t / 2.
"""

from math import isqrt, sqrt
from typing import NamedTuple

import numpy as np

from nearjoin.filters.buckets.tile_products import inner_product
from nearjoin.jit import Array, inlined, kernel
from nearjoin.jit.linear import lengths_of
from nearjoin.records.screens import Screen
from nearjoin.records.vectors import Vectors

# No inner product or bias of ordinary records exceeds _MOST, so no sum overflows 32 bits.
_MOST = 1 << 29
NEVER, _ALWAYS = -2 * _MOST, 3 * _MOST // 2
_LONGEST_UNITS = 23_000


class Screened(NamedTuple):
    # [as they are or mirrored, record, its features two to a word and then its bias]
    coarse: Array  # a few features, for the tiles
    fine: Array  # all, for the pairs that pass those
    # A record's partners have their `lead` between its `floor` and its `ceiling`.
    lead: Array
    floor: Array
    ceiling: Array


def screened(vectors: Vectors) -> Screened:
    screen, features = vectors.screen, vectors.features.astype(float)
    # Fewer directions leave more to the length of the rest.
    first, others = np.split(features, [screen.coarse_width - 1], axis=1)
    both = np.column_stack([first, lengths_of(others)]), features
    if screen.lift.by_distance:
        coarse, fine = (_rows_by_distance(screen, each) for each in both)
        lead = features[:, 0].copy()
        return Screened(coarse, fine, lead, lead - screen.reach, lead + screen.reach)
    coarse, fine = (_rows_by_product(screen, each) for each in both)
    # By Cauchy and Schwarz, the two lengths multiply to at least the inner product.
    lead = lengths_of(features) * (1 + 4 * screen.error) + 1e-30
    return Screened(coarse, fine, lead, max(screen.bound, 0) / lead, np.full(len(lead), np.inf))


def _rows_by_distance(screen: Screen, features: Array) -> Array:
    count, width = features.shape
    rows, squares = np.zeros((1, count, (width + 3) // 2), np.int32), np.empty(count)
    # Rounding moves a difference by at most 1 in each feature.
    rounding = sqrt(width) + 1
    radius = min(64 * rounding, 4096)
    _round(features, radius / screen.reach, isqrt(_MOST // width), rows[0].view(np.int16), squares)
    rows[0, :, -1] = np.ceil((radius + rounding) ** 2 / 4 - squares / 2)
    return rows


def _rows_by_product(screen: Screen, features: Array) -> Array:
    (count, width), marked = features.shape, np.isinf(features[:, -1])
    features = np.where(marked[:, None], 0, features)
    lengths = lengths_of(features)
    units = _LONGEST_UNITS / max(float(lengths.max(initial=0)), 1e-25)
    rows = np.zeros((1 + screen.lift.mirrored, count, (width + 3) // 2), np.int32)
    for form in rows:
        _round(features, units, _LONGEST_UNITS + 1, form.view(np.int16), np.empty(count))
        features[:, :-1] *= -1  # The last feature is a length, which has no sign to turn.
    # Errors of length e change an inner product by at most e times the two lengths, plus e^2.
    error = sqrt(width) / 2 + screen.error * _LONGEST_UNITS + 1e-3
    biases = error * units * lengths + (error**2 - screen.bound * units**2) / 2
    rows[:, :, -1] = np.where(marked, _ALWAYS, np.ceil(np.clip(biases, -_MOST, _MOST)))
    return rows


@inlined
def passes_finely(screened: Screened, left: int, right: int) -> bool:
    theirs = screened.fine[0, right]
    for mirror in range(len(screened.fine)):
        mine, bias = screened.fine[mirror, left], len(theirs) - 1
        if inner_product(mine, theirs, bias) + mine[bias] + theirs[bias] >= 0:
            return True
    return False


@kernel
def _round(features: Array, units: float, largest: int, rounded: Array, squares: Array) -> None:
    """Beyond plus or minus `largest`, the integers turn back."""
    for record in range(len(features)):
        squares[record] = 0
        for place in range(features.shape[1]):
            whole = int(np.rint(features[record, place] * units))
            if abs(whole) > largest:
                whole = abs((whole - largest) % (4 * largest) - 2 * largest) - largest
            rounded[record, place] = whole
            squares[record] += whole * whole
