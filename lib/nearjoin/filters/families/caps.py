"""The data-dependent form of the Euclidean filter: cells round centres that a sample suggests."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import ClassVar, NamedTuple, cast

import numpy as np

from nearjoin.filters.base import BOTH, LEFT, RIGHT, Filter, Situation
from nearjoin.filters.families.on_features import KEY_SECONDS, OnFeatures, scan_seconds
from nearjoin.filters.levels import Emitter, put
from nearjoin.filters.recipes import Design, filter_for
from nearjoin.filters.size_groups import Boxes
from nearjoin.jit import Array, compiled_method, integers, offsets_of
from nearjoin.jit.bits import mix
from nearjoin.jit.linear import lengths_of
from nearjoin.records.vectors import Vectors

_FITTED_ROWS, _MOST_ROWS, _ROUNDS = 4000, 16_000, 5
_MOST_CENTRES, _INNER_CENTRES = 512, 16
_FEW_FEATURES = 5
_LEAST_DIVIDED = 16  # sampled rows of a cap
_ROUNDING = 1e-9  # of an offset


def may_win(situation: Situation) -> bool:
    """With few features a lattice's cells are as small as any caps, and need no fitting."""
    return cast(Vectors, situation.samples[0]).screen.width > _FEW_FEATURES


def propose(situation: Situation) -> list[Filter]:
    samples, rows = cast(list[Vectors], situation.samples), max(sum(situation.rows), 1)
    points = np.concatenate([sample.features for sample in samples])
    # A larger table has more caps that are worth dividing, and needs more rows to show them.
    wanted = int(min(max(rows / 100, _FITTED_ROWS), _MOST_ROWS))
    taken = np.random.default_rng(0).permutation(len(points))[:wanted]
    points = points[taken].astype(float) if len(points) else np.zeros((1, points.shape[1]))
    counts = {
        int(min(max(share * sqrt(rows), 2), most, len(points) // 4 + 1))
        for share, most in ((0.1, _INNER_CENTRES), (0.4, _MOST_CENTRES))
    }
    reach, scan = samples[0].screen.reach, scan_seconds(situation)
    return [
        filter_for(situation, Caps.fitted(points, count, reach, scan)) for count in sorted(counts)
    ]


@dataclass(frozen=True)
class Caps(OnFeatures):
    """Exact for any measure that bounds a distance, wherever the centres are.

    A record's home is its nearest centre. If two records within r have different homes, the plane
    halfway between those centres separates them, so each is within r of it. A record therefore
    visits every centre whose plane with its home is that near, and meets the records at home there.
    In a self-join only the record with the lower home visits. So no pair is lost across a border,
    and each is compared once.

    A dense cap is divided again by centres of its own, as in the recursion that Wei, "Optimal Las
    Vegas Approximate Near Neighbors in l_p", 3.7, makes exact. Its own records are a self-join, and
    its visitors a join with them. The argument holds for both, and so by induction at any depth.
    """

    centres: Array  # [centre, feature]
    reach: float  # r
    inner: dict[int, "Caps"]  # by centre, for the caps that are divided
    # Of a usual record: the undivided caps that it visits, and the centres that it is compared to.
    visits: float
    compared: float
    name: ClassVar[str] = "caps"

    @classmethod
    def fitted(cls, points: Array, count: int, reach: float, scan: float) -> "Caps":
        """`scan` is the seconds that a row would take to meet all that the points stand for."""
        return cls._around(_k_means(points[:_FITTED_ROWS], count), points, reach, scan)

    @classmethod
    def _around(cls, centres: Array, points: Array, reach: float, scan: float) -> "Caps":
        homes, near = _visited(points, centres, reach)
        sizes, inner = np.bincount(homes), {}
        scans = scan * sizes / len(points)
        for cap in np.flatnonzero((sizes >= _LEAST_DIVIDED) & (scans > KEY_SECONDS)):
            members = homes == cap
            # Rows that visit most of these centres would visit most of any that are closer.
            if near[members].mean() <= 0.5:
                division = _division(points[members], reach, scans[cap])
                if division is not None:
                    inner[int(cap)] = cls._around(division, points[members], reach, scans[cap])
        shares = near.mean(axis=0)
        visits = shares.sum() + sum(shares[cap] * (each.visits - 1) for cap, each in inner.items())
        compared = len(centres) + sum(shares[cap] * each.compared for cap, each in inner.items())
        return cls(centres, reach, inner, float(visits), float(compared))

    @property
    def depth(self) -> int:
        return 1 + max((each.depth for each in self.inner.values()), default=0)

    @property
    def setting(self) -> str:
        count = sum(len(division.centres) for division in self._divisions())
        return f"{count} centres" + f" in {self.depth} levels" * bool(self.inner)

    def design(self, boxes: Boxes, *, symmetric: bool) -> Design:
        left, right = (1.5 + self.visits / 2,) * 2 if symmetric else (1, self.visits)
        return Design((), left, right, self.compared * _centre_seconds(self.centres))

    def emitter(self) -> Emitter:
        shared = self._emitter
        return shared._replace(
            offsets=np.empty_like(shared.offsets), pending=np.empty_like(shared.pending)
        )

    def _divisions(self) -> list["Caps"]:
        """This one and all within it, breadth first."""
        divisions = [self]
        for division in divisions:
            divisions.extend(division.inner.values())
        return divisions

    @cached_property
    def _emitter(self) -> "_Emitter":
        divisions = self._divisions()
        centres = np.concatenate([each.centres for each in divisions])
        counts = np.array([len(each.centres) for each in divisions])
        starts, inner = offsets_of(counts), np.zeros(len(centres), np.int64)
        divided = [starts[i] + cap for i, each in enumerate(divisions) for cap in each.inner]
        inner[divided] = np.arange(1, len(divisions))
        return _Emitter(
            starts,
            inner,
            centres.T.copy(),
            lengths_of(centres) ** 2 / 2,
            np.concatenate([_allowed(each.centres, self.reach).ravel() for each in divisions]),
            offsets_of(np.repeat(counts, counts)),
            np.empty(counts.max()),
            integers(len(divisions)),
        )


def _division(points: Array, reach: float, scan: float) -> Array | None:
    """Centres for a cap's points, if they save more in tests than they cost in keys."""
    # The search tests only the pairs that are within reach in the first feature.
    leads = np.sort(points[:, 0])
    scan *= (leads.searchsorted(leads + reach) - leads.searchsorted(leads - reach)).mean() / len(
        leads
    )
    if scan <= KEY_SECONDS:
        return None
    # Judged on other points than it is fitted to, as those lie farther from the borders.
    fitted, tried = points[::2], points[1::2]
    centres = _k_means(fitted, min(_INNER_CENTRES, len(fitted) // 4))
    homes, near = _visited(tried, centres, reach)
    shares = near.mean(axis=0)
    cost = KEY_SECONDS * (shares.sum() - 1) / 2 + 3 * len(centres) * _centre_seconds(centres)
    return centres if scan * (1 - shares[homes].mean()) > cost else None


def _k_means(points: Array, count: int) -> Array:
    centres, width = points[:count], points.shape[1]
    for _ in range(_ROUNDS):
        homes = _offsets(points, centres).argmin(axis=1)
        members = np.bincount(homes, minlength=count)[:, None]
        places = width * homes[:, None] + np.arange(width)
        sums = np.bincount(places.ravel(), points.ravel(), centres.size).reshape(count, width)
        centres = np.where(members, sums / np.maximum(members, 1), centres)
    return centres


def _visited(points: Array, centres: Array, reach: float) -> tuple[Array, Array]:
    """Each point's home, and [point, centre]: whether it visits."""
    offsets = _offsets(points, centres)
    homes = offsets.argmin(axis=1)
    return homes, offsets - offsets.min(axis=1, keepdims=True) <= _allowed(centres, reach)[homes]


def _offsets(points: Array, centres: Array) -> Array:
    """Half of each squared distance, less a term that is the same for all centres."""
    offsets: Array = points @ -centres.T
    offsets += lengths_of(centres) ** 2 / 2
    return offsets


def _allowed(centres: Array, reach: float) -> Array:
    """[home, centre]: a record is within r of their plane if its offsets differ by no more."""
    separations: Array = np.array([lengths_of(centres - centre) for centre in centres])
    return reach * separations + _ROUNDING


def _centre_seconds(centres: Array) -> float:
    return float(0.15e-9 * centres.shape[1] + 2e-9)


class _Emitter(NamedTuple):
    starts: Array  # of each division's centres
    inner: Array  # by centre: the division of its cap, or 0
    centres: Array  # [feature, centre]
    halves: Array
    allowed: Array
    allowed_from: Array  # by home
    offsets: Array
    pending: Array  # 4 * division + the record's role in it; a record enters each at most once

    @compiled_method
    def emit(
        self,
        features: Array,
        masses: Array,
        parameters: Array,
        role: int,
        salt: int,
        out: Array,
        end: int,
    ) -> int:
        waiting, self.pending[0] = 1, role
        while waiting:
            waiting -= 1
            division, here = divmod(self.pending[waiting], 4)
            start, stop = self.starts[division], self.starts[division + 1]
            offsets = self.offsets[: stop - start]
            for centre in range(len(offsets)):
                offsets[centre] = self.halves[start + centre]
            for feature in range(len(features)):
                value, coordinates = features[feature], self.centres[feature][start:stop]
                for centre in range(len(offsets)):
                    offsets[centre] -= value * coordinates[centre]
            home = 0
            for centre in range(len(offsets)):
                home = centre if offsets[centre] < offsets[home] else home

            allowed = self.allowed[self.allowed_from[start + home] :]
            lowest = 0 if here == RIGHT else home
            for centre in range(lowest, home + 1 if here == LEFT else len(offsets)):
                if offsets[centre] - offsets[home] > allowed[centre]:
                    continue
                cap, there = start + centre, here if centre == home else RIGHT
                if self.inner[cap]:
                    self.pending[waiting] = 4 * self.inner[cap] + there
                    waiting += 1
                    continue
                if there == BOTH:
                    end = put(out, end, mix(salt ^ ~cap), BOTH)
                end = put(out, end, mix(salt ^ cap), RIGHT if there == RIGHT else LEFT)
        return end
