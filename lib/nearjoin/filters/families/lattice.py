"""The Las Vegas Euclidean filter of Wei, "Optimal Las Vegas Approximate Near Neighbors in l_p"."""

from dataclasses import dataclass
from math import floor
from typing import ClassVar, NamedTuple, cast

import numpy as np

from nearjoin.filters.base import Filter, Situation
from nearjoin.filters.families.on_features import OnFeatures
from nearjoin.filters.levels import Emitter, put
from nearjoin.filters.recipes import Design, filter_for
from nearjoin.filters.size_groups import Boxes
from nearjoin.jit import Array, compiled_method, integers
from nearjoin.jit.bits import mix
from nearjoin.records.vectors import Vectors

# (dimensions, a cell's width in radii). No cell is narrower than the radius.
_SETTINGS = ((2, 2.0), (3, 3.0), (4, 1.5), (7, 2.0))


def propose(situation: Situation) -> list[Filter]:
    screen = cast(Vectors, situation.samples[0]).screen
    settings = {min(dimensions, screen.width): width for dimensions, width in _SETTINGS[::-1]}
    return [
        filter_for(situation, Lattice(*setting, screen.reach))
        for setting in sorted(settings.items())
    ]


@dataclass(frozen=True)
class Lattice(OnFeatures):
    """Exact for any measure that bounds a distance.

    The first features are an orthogonal projection, so in them a qualifying pair is within r. A
    cubic lattice divides that space, and a record's keys are the cells that come within r / 2 of
    it. The pair's midpoint is within r / 2 of both, so both have the cell that it lies in.
    """

    dimensions: int
    width: float
    reach: float  # r
    name: ClassVar[str] = "lattice"

    @property
    def setting(self) -> str:
        return f"{self.dimensions} dimensions, cells of {self.width:g} radii"

    def design(self, boxes: Boxes, *, symmetric: bool) -> Design:
        # A ball meets fewer cells than the cube round it would.
        keys = (1 + 1 / self.width) ** (0.85 * self.dimensions)
        return Design((), keys, keys, 10e-9 * (self.dimensions + keys))

    def emitter(self) -> Emitter:
        return _Emitter(
            self.dimensions,
            self.width * self.reach,
            0.5 / self.width,
            integers(1 << self.dimensions),
            np.empty(1 << self.dimensions),
        )


class _Emitter(NamedTuple):
    dimensions: int
    cell_width: float
    half_reach: float  # in cells, and so at most 1/2
    names: Array
    gaps: Array  # squared, to each of the cells so far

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
        count, self.names[0], self.gaps[0] = 1, salt, 0.0
        for dimension in range(self.dimensions):
            # The centre of the data lies in the middle of a cell, not on a border.
            place = features[dimension] / self.cell_width + 0.5
            own = floor(place)
            neighbour = own + 1 if place - own > 0.5 else own - 1
            gap = min(place - own, own + 1 - place) ** 2
            for cell in range(count):
                if self.gaps[cell] + gap <= self.half_reach**2:
                    self.names[count] = mix(self.names[cell] ^ neighbour)
                    self.gaps[count] = self.gaps[cell] + gap
                    count += 1
                self.names[cell] = mix(self.names[cell] ^ own)
        for cell in range(count):
            end = put(out, end, self.names[cell], role)
        return end
