"""A few features of a vector that rule out most pairs and never a qualifying one.

A vector is first lifted to a point, so that a qualifying pair is close in Euclidean distance or has
a large inner product. Its features are the point's coordinates along some orthonormal directions,
and the length of what is left. That never lengthens a distance or lowers an inner product, whatever
the directions. The principal ones of a sample lose the least.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, pairwise
from math import inf, sqrt
from typing import Literal, NamedTuple

import numpy as np

from nearjoin.jit import Array, kernel
from nearjoin.jit.linear import dot, lengths_of, project, unit_rows
from nearjoin.records.lp_embedding import LpEmbedding

# Points are scaled so that most have length 1 or less, and are drawn in to this length. That brings
# them no farther apart. Under an inner product a longer point is marked and passes every screen.
LONGEST = 64.0
# Under a distance, no point is drawn in for lying within so many radii of the centre.
_WIDEST_RADII = 2.0**32

BYTE_RANGE = 127

_WIDTHS = (3, 7, 11, 15, 19, 23, 27, 31, 39, 47, 63, 79, 95, 127, 255)
_NUMBERS_AT_ONCE = 1 << 16
_LP_BINS, _MOST_LP_FEATURES = 8, 4096
_FITTED_ROWS, _TRIED_ROWS = 2000, 1000
# Seconds of one core, from profiles.
_COARSE_WORD, FINE_TEST, _FINE_FEATURE = 0.011e-9, 60e-9, 0.1e-9
# To make and ship a record's feature, shared among as many pairs as a large table gives it.
_PROJECTED_NUMBER, _SHIPPED_FEATURE, _PARTNERS = 0.12e-9, 40e-9, 50_000


class Geometry(NamedTuple):
    """What a measure's limit says about the vectors of a qualifying pair."""

    form: Literal["distance", "angle", "dot", "abs-dot", "product"]
    bound: float  # the greatest distance, or the least cosine, inner product or product of cosines
    power: float = 2.0  # of the distance


def verification_seconds(geometry: Geometry, dimensions: int) -> float:
    return 130e-9 + dimensions * (0.5e-9 if geometry.power in (1, 2) else 25e-9)


@dataclass(frozen=True)
class Lift:
    """How a vector becomes a point, and the bound that a qualifying pair of points meets."""

    bound: float
    by_distance: bool = True
    mirrored: bool = False  # whether it is the inner product's absolute value that is bounded
    unit: bool = False
    part: tuple[int, int | None] = (0, None)
    embedding: LpEmbedding | None = None

    def points_of(self, values: Array) -> Array:
        """A new array of float64."""
        points = values[:, slice(*self.part)]
        if self.embedding is not None:
            points = self.embedding.points_of(points.astype(float))
        return unit_rows(points) if self.unit else points.astype(float, order="C")


@dataclass(frozen=True)
class Screen:
    lift: Lift
    centre: Array
    scale: float
    basis: Array  # [dimension, direction]; without rows if the features are the point itself
    width: int
    coarse_width: int = 1  # of the first test, which every pair gets

    @property
    def byte_radius(self) -> float:
        """The radius in units of the coarse features if they are bytes, and else 0.

        Rounding then adds 5% to it. A few features would too often be folded onto each other.
        """
        return 12 * sqrt(self.coarse_width) * (self.lift.by_distance and self.coarse_width >= 16)

    @property
    def coarse_seconds(self) -> float:
        words = self.coarse_width / (4 if self.byte_radius else 2)
        return _COARSE_WORD * (words + 2) * (1 + self.lift.mirrored)

    @property
    def error(self) -> float:
        """The features are within this share of their length of the exact ones."""
        return self._rest_error if self._has_rest else self._rounding

    @property
    def feature_type(self) -> type[np.floating]:
        """Where the rest's error does no harm, neither does that of float32."""
        return np.float32 if self._has_rest else np.float64

    @property
    def _rounding(self) -> float:
        """Of a coordinate along the directions, which is a float64 sum over all dimensions."""
        return (len(self.centre) + 256) * sqrt(self.width) * 2.0**-51

    @property
    def _rest_error(self) -> float:
        """The length of what is left is the root of a difference of squares."""
        return 3 * sqrt(self._rounding) + 2.0**-23

    @property
    def _has_rest(self) -> bool:
        """Under a distance it may be left at 0, and is if its error would blur the radius."""
        return not self.lift.by_distance or 200 * self._rest_error * LONGEST < self.bound

    @property
    def bound(self) -> float:
        """The lift's bound, in the features' scale and within their range."""
        if self.lift.by_distance:
            # Squares under 1e-308 vanish in float64, so a distance may be that much too small.
            return min((self.lift.bound * (1 + 1e-9) + 1e-150) / self.scale, 4 * LONGEST)
        return min(max((self.lift.bound - 1e-300) / self.scale / self.scale, -1e5), 1e5)

    @property
    def reach(self) -> float:
        """The greatest distance between a qualifying pair's features, as they are stored."""
        return self.bound + 2 * self.error * LONGEST

    def features_of(self, values: Array) -> Array:
        # In blocks, as the points are float64 and may have many more dimensions than the values.
        features = np.empty((len(values), self.width), self.feature_type)
        step = _NUMBERS_AT_ONCE // max(len(self.centre), 1) + 1
        longest = inf if self.lift.by_distance else 0.99 * LONGEST**2
        for start in range(0, len(values), step):
            points = self.lift.points_of(values[start : start + step])
            _draw_in(points, self.centre, self.scale, squares := np.empty(len(points)))
            along = project(points, self.basis) if len(self.basis) else points
            _add_rests(along, squares, self._has_rest, longest, features[start:])
        return features


def fit_screen(geometry: Geometry, widths: tuple[int, ...], sample: Array) -> Screen:
    """The lift and the numbers of directions that make comparing the sample cheapest."""
    sample = sample[np.random.default_rng(0).permutation(len(sample))[: _FITTED_ROWS + _TRIED_ROWS]]
    verification = verification_seconds(geometry, sum(widths))
    tried = []
    for lift in _lifts(geometry, widths, sample):
        for (coarse, passed, _), (fine, _, left) in combinations_with_replacement(
            _screens(lift, sample), 2
        ):
            tests = passed * (FINE_TEST + _FINE_FEATURE * fine.width) * (1 + lift.mirrored)
            tests += coarse.coarse_seconds
            making = _PROJECTED_NUMBER * fine.basis.size + _SHIPPED_FEATURE * fine.width
            screen = replace(fine, coarse_width=coarse.width)
            # The coarse features are the first of the fine ones.
            if len(fine.basis) or coarse is fine:
                tried.append((tests + verification * left + making / _PARTNERS, screen))
    return min(tried, key=lambda priced: priced[0])[1]


def _lifts(geometry: Geometry, widths: tuple[int, ...], sample: Array) -> list[Lift]:
    form, bound, power = geometry
    if form == "angle":
        return [Lift(sqrt(2 - 2 * bound + 1e-11), unit=True)]
    if form == "product":
        # No cosine exceeds 1, so each of them reaches the bound by itself, but for its sign.
        ends = np.cumsum([0, *widths]).tolist()
        return [
            Lift(bound - 1e-11, by_distance=False, mirrored=True, unit=True, part=part)
            for part in pairwise(ends)
        ]
    if form != "distance":
        return [Lift(bound, by_distance=False, mirrored=form == "abs-dot")]
    # No p-norm up to 2 is less than the Euclidean one.
    lifts, dimensions = [Lift(bound)], sum(widths)
    bins = min(_LP_BINS, _MOST_LP_FEATURES // max(dimensions, 1))
    if power < 2 and bins and len(sample):
        embedding = LpEmbedding.fitted(sample, power, bins)
        lifts.append(Lift(embedding.bound(bound), embedding=embedding))
    return lifts


def _screens(lift: Lift, sample: Array) -> list[tuple[Screen, float, float]]:
    """Screens of several widths, with the share of pairs that each passes if coarse and if fine.

    Shares are judged on rows that took no part in the directions, for those look better.
    """
    points = lift.points_of(sample)
    dimensions = points.shape[1]
    centre = np.median(points, axis=0) if lift.by_distance and len(points) else np.zeros(dimensions)
    lengths = lengths_of(points - centre)
    scale = float(np.quantile(lengths[lengths > 0], 0.9)) if lengths.any() else 1.0
    held_out = min(len(points) // 2, _TRIED_ROWS)
    directions = _principal_directions(_drawn_in(points[held_out:], centre, scale))
    if lift.by_distance:
        # Points that are drawn in crowd together, so leave room for the farthest.
        scale = max(scale, min(4 * lengths.max(initial=0), _WIDEST_RADII * lift.bound) / LONGEST)
    whole = Screen(lift, centre, scale, np.empty((0, 0)), dimensions + 1, dimensions + 1)
    # To drop only a few directions saves nothing, and costs more pairs than a sample can show.
    most = directions.shape[1]
    counts = [count for count in _WIDTHS if count + 4 <= most] + [most]
    screens = [
        replace(whole, basis=directions[:, :count].copy(), width=count + 1, coarse_width=count + 1)
        for count in counts
        if count
    ]
    screens += [whole] * (most < dimensions or not screens)

    points = _drawn_in(points[:held_out], centre, scale)
    squares, turned = np.square(points).sum(axis=1), points @ directions
    tried = []
    for screen in screens:
        along = turned[:, : screen.width - 1] if len(screen.basis) else points
        rest = np.sqrt(np.maximum(squares - np.square(along).sum(axis=1), 0))
        features = np.column_stack([along, rest])
        passed = left = _passing_share(lift, features, screen.bound)
        if radius := screen.byte_radius:
            moved = features * (radius / screen.reach) + BYTE_RANGE // 2
            folded = np.abs((moved + BYTE_RANGE) % (2 * BYTE_RANGE) - BYTE_RANGE)
            passed = _passing_share(lift, folded, 1.05 * radius)
        tried.append((screen, passed, left))
    return tried


def _passing_share(lift: Lift, features: Array, bound: float) -> float:
    """Of the pairs between the two halves of these rows."""
    mine, theirs = features[::2], features[1::2]
    if lift.by_distance:
        halves = np.square(features).sum(axis=1) / 2
        products = mine @ theirs.T
        products -= halves[1::2]
        passing = products >= halves[::2, None] - bound**2 / 2
    else:
        passing = mine @ theirs.T >= bound
        if lift.mirrored:  # The last feature is a length, which has no sign to turn.
            passing |= np.column_stack([-mine[:, :-1], mine[:, -1]]) @ theirs.T >= bound
    return np.count_nonzero(passing) / max(passing.size, 1)


def _drawn_in(points: Array, centre: Array, scale: float) -> Array:
    _draw_in(drawn := points.copy(), centre, scale, np.empty(len(points)))
    return drawn


@kernel
def _draw_in(points: Array, centre: Array, scale: float, squares: Array) -> None:
    """Centre and scale them in place, and give their squared lengths."""
    # Short loops, as in one the rows would wait for each other's roots and divisions.
    for row in range(len(points)):
        point = points[row]
        for place in range(len(point)):
            point[place] -= centre[place]
    for row in range(len(points)):
        squares[row] = dot(points[row], points[row])
    for row in range(len(points)):
        squares[row] = max(sqrt(squares[row]) / LONGEST, scale)
    for row in range(len(points)):
        point, divisor = points[row], squares[row]
        for place in range(len(point)):
            point[place] /= divisor
    for row in range(len(points)):
        squares[row] = dot(points[row], points[row])


@kernel
def _add_rests(
    along: Array, squares: Array, has_rest: bool, longest: float, features: Array
) -> None:
    """Write each row's coordinates and the length of its rest, or infinity if it is marked."""
    last = along.shape[1]
    for row in range(len(along)):
        for place in range(last):
            features[row, place] = along[row, place]
        rest = sqrt(max(squares[row] - dot(along[row], along[row]), 0.0)) if has_rest else 0.0
        features[row, last] = inf if squares[row] > longest else rest


def _principal_directions(points: Array) -> Array:
    """Orthonormal columns, by falling variance, from two rounds of subspace iteration."""
    count = min(*points.shape, _WIDTHS[-1])
    directions = np.random.default_rng(0).standard_normal((points.shape[1], count))
    for _ in range(2):
        directions = np.linalg.qr(points.T @ (points @ directions))[0]
    turned = points @ directions
    ordered: Array = directions @ np.linalg.eigh(turned.T @ turned)[1][:, ::-1]
    return ordered
