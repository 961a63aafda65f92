"""The data-dependent form of the Euclidean filter: cells round centres that a sample suggests."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import ClassVar, NamedTuple, cast

import numpy as np

from nearjoin.filters.base import BOTH, LEFT, RIGHT, Filter, Situation
from nearjoin.filters.families.on_features import OnFeatures
from nearjoin.filters.levels import Emitter, put
from nearjoin.filters.recipes import Design, filter_for
from nearjoin.filters.size_groups import Boxes
from nearjoin.jit import Array, compiled_method
from nearjoin.jit.bits import mix
from nearjoin.jit.linear import lengths_of
from nearjoin.records.vectors import Vectors

_FITTED_ROWS, _ROUNDS = 4000, 5
_MOST_CENTRES = 512


def propose(situation: Situation) -> list[Filter]:
    samples = cast(list[Vectors], situation.samples)
    points = np.concatenate([sample.features for sample in samples]).astype(float)
    points = points[np.random.default_rng(0).permutation(len(points))[:_FITTED_ROWS]]
    if not len(points):
        points = np.zeros((1, points.shape[1]))
    usual = sqrt(max(sum(situation.rows), 1))
    counts = {
        int(min(max(share * usual, 2), _MOST_CENTRES, len(points) // 4 + 1)) for share in (0.1, 0.4)
    }
    reach = samples[0].screen.reach
    return [filter_for(situation, Caps.fitted(points, count, reach)) for count in sorted(counts)]


@dataclass(frozen=True)
class Caps(OnFeatures):
    """Exact for any measure that bounds a distance, wherever the centres are.

    A record's home is its nearest centre. If two records within r have different homes, the plane
    halfway between those centres separates them, so each is within r of it. A record therefore
    visits every centre whose plane with its home is that near, and meets the records at home there.
    In a self-join only the record with the lower home visits. So no pair is lost across a border,
    and each is compared once.
    """

    centres: Array  # [feature, centre]
    reach: float  # r
    visits: float  # of a usual record
    name: ClassVar[str] = "caps"

    @classmethod
    def fitted(cls, points: Array, count: int, reach: float) -> "Caps":
        """By a few rounds of k-means."""
        centres = points[:count].copy()
        for _ in range(_ROUNDS):
            homes = _offsets(points, centres).argmin(axis=1)
            members = np.bincount(homes, minlength=count)[:, None]
            sums = np.column_stack([np.bincount(homes, column, count) for column in points.T])
            centres = np.where(members, sums / np.maximum(members, 1), centres)
        offsets = _offsets(points, centres)
        beyond = offsets - offsets.min(axis=1, keepdims=True)
        near = beyond <= reach * _separations(centres)[offsets.argmin(axis=1)]
        return cls(centres.T.copy(), reach, float(near.sum(axis=1).mean()))

    @property
    def setting(self) -> str:
        return f"{self.centres.shape[1]} centres"

    def design(self, boxes: Boxes, *, symmetric: bool) -> Design:
        left, right = (1.5 + self.visits / 2,) * 2 if symmetric else (1, self.visits)
        return Design((), left, right, 0.15e-9 * self.centres.size + 2e-9 * self.centres.shape[1])

    def emitter(self) -> Emitter:
        return self._emitter._replace(offsets=np.empty(self.centres.shape[1]))

    @cached_property
    def _emitter(self) -> "_Emitter":
        centres = self.centres.T
        halves = lengths_of(centres) ** 2 / 2
        return _Emitter(
            self.centres, halves, self.reach * _separations(centres) + 1e-9, np.empty(len(centres))
        )


def _offsets(points: Array, centres: Array) -> Array:
    """Half of each squared distance, less a term that is the same for all centres."""
    offsets: Array = lengths_of(centres) ** 2 / 2 - points @ centres.T
    return offsets


def _separations(centres: Array) -> Array:
    return np.array([lengths_of(centres - centre) for centre in centres])


class _Emitter(NamedTuple):
    centres: Array
    halves: Array
    # [home, centre]: a record is within r of their plane if its offsets differ by no more.
    allowed: Array
    offsets: Array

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
        offsets = self.offsets
        for centre in range(len(offsets)):
            offsets[centre] = self.halves[centre]
        for feature in range(len(features)):
            value, coordinates = features[feature], self.centres[feature]
            for centre in range(len(offsets)):
                offsets[centre] -= value * coordinates[centre]
        home = 0
        for centre in range(len(offsets)):
            home = centre if offsets[centre] < offsets[home] else home

        if role == BOTH:
            end = put(out, end, mix(salt ^ ~home), BOTH)
        if role != RIGHT:
            end = put(out, end, mix(salt ^ home), LEFT)
        for centre in range(home + 1 if role == BOTH else 0, len(offsets) * (role != LEFT)):
            if offsets[centre] - offsets[home] <= self.allowed[home, centre]:
                end = put(out, end, mix(salt ^ centre), RIGHT)
        return end
