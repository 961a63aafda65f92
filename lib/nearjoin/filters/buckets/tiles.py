"""The screen of vectors' features, as a matrix product of small integers.

A pair passes if the inner product of its rounded features plus its two biases is not negative. The
integers add exactly, so the biases need only allow for the rounding of each feature.

Under a distance the unit is a fixed share of the radius r. Each feature is folded into the range of
the integers by reflection, which lengthens no distance. So the screen is as sharp for data that
is spread far as for data that is not. If rounding moves two records by e and f, a qualifying pair
s, t has |s - t|^2 <= (r + e + f)^2 <= 2 (r / 2 + e)^2 + 2 (r / 2 + f)^2, and so the bias of s is
(r / 2 + e)^2 - |s|^2 / 2. Under a least inner product t the unit is a share of the longest vector,
and a bias is -t / 2.
"""

from math import ceil, isqrt, sqrt
from typing import NamedTuple

import numpy as np

from nearjoin.filters.buckets.tile_products import BYTES, HALVES, inner_product
from nearjoin.jit import Array, inlined, kernel
from nearjoin.jit.linear import dot, lengths_of
from nearjoin.records.screens import BYTE_RANGE, Screen
from nearjoin.records.vectors import Vectors

# No inner product or bias of ordinary records exceeds _MOST, so no sum overflows 32 bits.
_MOST = 1 << 29
NEVER, _ALWAYS = -2 * _MOST, 3 * _MOST // 2
_LONGEST_UNITS = 23_000


class Screened(NamedTuple):
    # [as they are or mirrored, record, its features in words and then its bias]
    coarse: Array  # a few features, for the tiles
    fine: Array  # all, for the pairs that pass those
    # A record's partners have their `lead` between its `floor` and its `ceiling`.
    lead: Array
    floor: Array
    ceiling: Array
    form: int  # of the coarse words; the fine ones hold halves


def screened(vectors: Vectors) -> Screened:
    screen, features = vectors.screen, vectors.features
    if screen.lift.by_distance:
        coarse = _rows_by_distance(screen, features, screen.coarse_width, screen.byte_radius)
        fine = _rows_by_distance(screen, features, features.shape[1], 0)
        lead, form = features[:, 0].astype(float), BYTES if screen.byte_radius else HALVES
        return Screened(coarse, fine, lead, lead - screen.reach, lead + screen.reach, form)
    # Fewer directions leave more to the length of the rest.
    features = features.astype(float)
    first, others = np.split(features, [screen.coarse_width - 1], axis=1)
    both = np.column_stack([first, lengths_of(others)]), features
    coarse, fine = (_rows_by_product(screen, each) for each in both)
    # By Cauchy and Schwarz, the two lengths multiply to at least the inner product.
    lead = lengths_of(features) * (1 + 4 * screen.error) + 1e-30
    floor = max(screen.bound, 0) / lead
    return Screened(coarse, fine, lead, floor, np.full(len(lead), np.inf), HALVES)


def _rows_by_distance(screen: Screen, features: Array, width: int, byte_radius: float) -> Array:
    """In bytes if a radius is given for those, and else in halves."""
    kind = np.dtype(np.int8 if byte_radius else np.int16)
    rows = np.zeros((1, len(features), ceil(width * kind.itemsize / 4) + 1), np.int32)
    radius, largest = byte_radius or min(64 * (sqrt(width) + 1), 4096), isqrt(_MOST // width)
    span = (0, BYTE_RANGE) if byte_radius else (-largest, largest)
    _fold(
        features,
        width,
        radius / screen.reach,
        radius,
        span,
        np.empty((2, width)),
        rows[0].view(kind),
        rows[0],
    )
    return rows


def _rows_by_product(screen: Screen, features: Array) -> Array:
    (count, width), marked = features.shape, np.isinf(features[:, -1])
    features = np.where(marked[:, None], 0, features)
    lengths = lengths_of(features)
    units = _LONGEST_UNITS / max(float(lengths.max(initial=0)), 1e-25)
    rows = np.zeros((1 + screen.lift.mirrored, count, (width + 3) // 2), np.int32)
    for form in rows:
        form.view(np.int16)[:, :width] = np.rint(features * units)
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
def _fold(
    features: Array,
    width: int,
    units: float,
    radius: float,
    span: tuple[int, int],
    scratch: Array,
    rounded: Array,
    rows: Array,
) -> None:
    """Round `width` features, with 0 in the middle of the span. The last stands for the rest."""
    low, length, exact, errors = span[0], span[1] - span[0], scratch[0], scratch[1]
    for record in range(len(features)):
        mine, wholes, squares = features[record], rounded[record], 0
        for place in range(width - 1):
            exact[place] = units * mine[place]
        exact[width - 1] = units * sqrt(dot(mine[width - 1 :], mine[width - 1 :]))
        # In floats, which hold these integers exactly, as a remainder is not vectorised.
        for place in range(width):
            nearest = np.rint(exact[place])
            errors[place], moved = nearest - exact[place], nearest + (length >> 1)
            whole = low + int(abs(moved - 2 * length * np.rint(moved / (2 * length))))
            wholes[place] = whole
            squares += whole * whole
        # A thousandth of the radius is more than the rounding of the floats.
        reach = radius * 0.501 + sqrt(dot(errors, errors))
        rows[record, -1] = np.ceil(reach * reach - squares / 2)
