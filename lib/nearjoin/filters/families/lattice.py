"""The Las Vegas Euclidean filter of Wei, "Optimal Las Vegas Approximate Near Neighbors in l_p"."""

from dataclasses import dataclass
from itertools import product
from math import cos, floor, pi, sin, sqrt
from typing import NamedTuple, cast

import numpy as np

from nearjoin.filters.base import LEFT, RIGHT, Filter, Situation
from nearjoin.filters.families.on_features import KEY_SECONDS, OnFeatures, scan_seconds
from nearjoin.filters.levels import Emitter, Material, put
from nearjoin.filters.recipes import Design, filter_for
from nearjoin.filters.size_groups import Boxes
from nearjoin.jit import Array, compiled_method, inlined, integers
from nearjoin.jit.bits import mix, wrapping_product, wrapping_sum
from nearjoin.jit.linear import project
from nearjoin.records.encoding import Records
from nearjoin.records.ragged import rows_of
from nearjoin.records.vectors import Vectors

# (dimensions, a cell's width in radii). No cell is narrower than the radius.
_SETTINGS = ((2, 2.0), (3, 3.0), (4, 1.5), (7, 2.0))
_UNEQUAL_TABLES = 10
_PARTS = (1, 2, 3, 4, 6, 8)
# In the features' scale. It is more than a rotation and a division by the cell's width can round.
_ROUNDING = 1e-12
_MULTIPLIER = 0x5851F42D4C957F2D


def propose(situation: Situation) -> list[Filter]:
    screen = cast(Vectors, situation.samples[0]).screen
    settings = {min(dimensions, screen.width): width for dimensions, width in _SETTINGS[::-1]}
    recipes = [Lattice(*setting, screen.reach) for setting in sorted(settings.items())]
    if (best := _cheapest(situation, angles=1)).parts > 1:
        recipes.append(best)
    if max(situation.rows) > _UNEQUAL_TABLES * min(situation.rows):
        smaller = LEFT if situation.rows[0] < situation.rows[-1] else RIGHT
        recipes += [Lattice(size, 2.0, screen.reach, visiting=smaller) for size in sorted(settings)]
    return [filter_for(situation, recipe) for recipe in recipes]


def propose_splitters(situation: Situation) -> list[Filter]:
    """They spare the paper a search of balls. Cubes need none, so here they only add keys."""
    return [filter_for(situation, _cheapest(situation, angles)) for angles in (2, 3)]


def _cheapest(situation: Situation, angles: int) -> "Lattice":
    """The best setting if the features were independent Gaussians."""
    sample, scan = cast(Vectors, situation.samples[0]), scan_seconds(situation)
    variances = sample.features[:500].var(axis=0) if len(sample.features) else np.zeros(1)

    def seconds(lattice: Lattice) -> float:
        dimensions, parts = lattice.dimensions, lattice.parts
        # Along one axis a record has so many cells, and another's fall on them with this chance.
        cells = (lattice.keys / parts / angles) ** (1 / dimensions)
        spreads = 4 * pi * variances[: parts * dimensions] / (cells * lattice.cell_width) ** 2
        chances = 1 / np.sqrt(1 + spreads)
        shared = np.mean([chances[part::parts].prod() for part in range(parts)])
        return lattice.keys * (KEY_SECONDS + scan * float(shared))

    lattices = [
        Lattice(dimensions, width, sample.screen.reach, parts, angles)
        for parts, dimensions, width in product(_PARTS, (2, 4, 6, 8), (2.0, 3.0, 5.0))
        if parts * dimensions <= max(len(variances), 2)
    ]
    return min(lattices, key=seconds)


@dataclass(frozen=True)
class Lattice(OnFeatures):
    """Exact for any measure that bounds a distance.

    The first features are an orthogonal projection, so in them a qualifying pair is within r. A
    cubic lattice divides that space, and a record's keys are the cells that come within r / 2 of
    it. The pair's midpoint is within r / 2 of both, so both have the cell that it lies in.
    Or the records of a far smaller table visit all cells within r, and the others have only their
    own cell.

    An orthogonal decomposition (3.6.2) deals the features to m parts, each with its own lattice.
    The pair's squared distances in them add up to r^2 at most, so in one it is within r / sqrt(m).

    Splitters (3.5) halve a part in k ways, of which one divides the pair's difference (u, v) almost
    evenly. The halves are u cos t + v sin t and v cos t - u sin t, for t = 0, pi / 2k, and so on.
    Their shares of the square are (1 +- a cos(2t - b)) / 2 for some b and some a <= 1. One of the
    2t is within pi / 2k of a zero of that cosine, and there neither share is over
    (1 + sin(pi / 2k)) / 2. A key is a cell of each half, the tensor product, at that radius.
    """

    dimensions: int  # of a part; even if there are splitters
    width: float
    reach: float  # r
    parts: int = 1  # m
    angles: int = 1  # k; with 1 a part stays whole
    visiting: int | None = None  # the role that covers all of r. Cells are then at least 2 r wide

    @property
    def name(self) -> str:
        return "splitters" if self.angles > 1 else "lattice"

    @property
    def setting(self) -> str:
        parts = f"{self.parts} parts of " * (self.parts > 1)
        halved = f" halved in {self.angles} ways" * (self.angles > 1)
        sides = ", one for each row of the larger table" * (self.visiting is not None)
        return f"{parts}{self.dimensions} dimensions{halved}, cells of {self.width:g} radii{sides}"

    @property
    def cell_width(self) -> float:
        share = (1 + sin(pi / 2 / self.angles)) / 2 / self.parts
        return self.width * (self.reach * sqrt(share) + _ROUNDING)

    @property
    def keys(self) -> float:
        """Of a record that covers r / 2."""
        return self._keys_within(0.5)

    def _keys_within(self, share: float) -> float:
        # A ball meets fewer cells than the cube round it would, and two balls lie between those.
        exponent = (0.93 if self.angles > 1 else 0.85) * self.dimensions
        return float(self.parts * self.angles * (1 + 2 * share / self.width) ** exponent)

    @property
    def _shares(self) -> tuple[float, float]:
        """Of r, that a left and a right record cover."""
        if self.visiting is None:
            return 0.5, 0.5
        return float(self.visiting == LEFT), float(self.visiting == RIGHT)

    def design(self, boxes: Boxes, *, symmetric: bool) -> Design:
        coordinates = self.parts * self.angles * self.dimensions
        left, right = map(self._keys_within, self._shares)
        return Design((), left, right, 10e-9 * (coordinates + min(left, right)))

    def material(
        self, records: Records, chosen: slice, highs: Array, parameters: Array
    ) -> Material:
        """The coordinates in each lattice. Features that a record lacks count as 0."""
        count, axes = self.parts * self.dimensions, []
        for part, angle in product(range(self.parts), range(self.angles)):
            # Dealt in turn, so that each part has some of the features that vary most.
            u, v = np.array_split(np.eye(count)[part :: self.parts], 2)
            t = angle * pi / 2 / self.angles
            axes += [u * cos(t) + v * sin(t), v * cos(t) - u * sin(t)] if angle else [u, v]
        features = cast(Vectors, records).features[chosen]
        coordinates = project(features, np.concatenate(axes).T[: features.shape[1]])
        return Material(rows_of(coordinates), integers(0), integers(0))

    def emitter(self) -> Emitter:
        return _Emitter(
            self.dimensions,
            self.dimensions // 2 if self.angles > 1 else 0,
            self.cell_width,
            np.array(self._shares) / self.width,
            integers(1 << self.dimensions),
            np.empty(1 << self.dimensions),
        )


class _Emitter(NamedTuple):
    dimensions: int
    second_half: int  # the dimension at which another ball starts
    cell_width: float
    reaches: Array  # of a left and a right record, in cells, and at most 1/2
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
        reach = self.reaches[int(role == RIGHT)]
        first = -self.dimensions
        # A range with a step would cost each record a division.
        while (first := first + self.dimensions) < len(features):
            name = salt ^ first
            if reach == 0:
                for axis in range(first, first + self.dimensions):
                    name = _with_axis(name, floor(_in_cells(self, features[np.uint64(axis)])))
                end = put(out, end, mix(name), role)
                continue
            count, self.names[0], self.gaps[0] = 1, name, 0.0
            for dimension in range(self.dimensions):
                place = _in_cells(self, features[first + dimension])
                own = floor(place)
                neighbour = own + 1 if place - own > 0.5 else own - 1
                gap = min(place - own, own + 1 - place) ** 2
                for cell in range(count):
                    if dimension == self.second_half:
                        self.gaps[cell] = 0.0
                    if self.gaps[cell] + gap <= reach * reach:
                        self.names[count] = _with_axis(self.names[cell], neighbour)
                        self.gaps[count] = self.gaps[cell] + gap
                        count += 1
                    self.names[cell] = _with_axis(self.names[cell], own)
            for cell in range(count):
                end = put(out, end, mix(self.names[cell]), role)
        return end


@inlined
def _in_cells(emitter: _Emitter, coordinate: float) -> float:
    """The centre of the data lies in the middle of a cell, not on a border."""
    return coordinate / emitter.cell_width + 0.5


@inlined
def _with_axis(name: int, place: int) -> int:
    """A polynomial hash of a cell's places. Two cells that share one only make more candidates."""
    return wrapping_sum(wrapping_product(name, _MULTIPLIER), place)
