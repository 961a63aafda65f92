"""The tensor sketch with independent rows (Ahle's thesis, chapter 6), as an embedding."""

from dataclasses import dataclass
from math import sqrt
from typing import ClassVar, cast

import numpy as np

from nearjoin.filters.base import Filter, Situation
from nearjoin.filters.families import gaussian
from nearjoin.filters.families.embeddings import Asymmetric, Plain, gaussians
from nearjoin.filters.size_groups import Boxes
from nearjoin.jit import Array
from nearjoin.jit.linear import project, unit_rows
from nearjoin.measures.vector import VectorMeasure
from nearjoin.records.encoding import Records
from nearjoin.records.vectors import Vectors

_ROWS = (512, 2048)


def propose(situation: Situation) -> list[Filter]:
    measure = cast(VectorMeasure, situation.measure)
    failure = gaussian.embedding_allowance(situation.recall)
    if measure.geometry.form == "product":
        least = measure.geometry.bound
        sketches = [TensorSketch(rows, measure.widths, least, None, failure) for rows in _ROWS]
    else:
        inner = Asymmetric(sum(measure.widths), cast(Vectors, situation.samples[0]).screen.bound)
        widths = (inner.dimensions,) * 2
        sketches = [TensorSketch(rows, widths, 0, inner, failure, False) for rows in _ROWS]
    return gaussian.filters_on(situation, "tensor-sketch", sketches)


def sketch(factors: list[Array], rows: int, seed: int) -> Array:
    """Inner products of sketches estimate those of the factors' tensor products, without bias."""
    product = np.full((len(factors[0]), rows), 1 / sqrt(rows))
    for stream, factor in enumerate(factors, 2):
        product *= project(factor, gaussians(seed, stream, factor.shape[1], rows))
    return product


def shortfall_chance(least: float, similarity: float, degree: int, rows: int) -> float:
    """At most the chance that sketches have a cosine under s, given a product of `least` or more.

    With a and b one row of the two sketches, the cosine reaches s if the sum over the rows of
    X = ab - s(a^2 + b^2) / 2 is not negative. Isserlis's theorem gives X's mean and variance; the
    latter is greatest when one cosine carries the whole product. X has degree 2k in Gaussians, so
    its fourth moment is at most 81^k times the squared variance. Both moments then bound the tail.
    """
    true, fourth = np.linspace(least, 1, 64), 3.0**degree
    squares = fourth / 3 * (1 + 2 * true**2)
    second = (
        squares * (1 + similarity**2 / 2)
        - 2 * similarity * fourth * true
        + similarity**2 * fourth / 2
    )
    mean = true - similarity
    ratio = float(((second - mean**2) / (rows * mean**2)).max())
    return min(ratio / (1 + ratio), (3 + 81.0**degree / rows) * ratio**2)


@dataclass(frozen=True)
class TensorSketch(Plain):
    """The inner product of two tensor products is the product of the factors' inner products.

    For `cosine-product` the factors are the columns' directions. For `abs-dot` they are twice the
    same point of the asymmetric embedding, which squares the inner product and so drops its sign.
    """

    dimensions: int
    widths: tuple[int, ...]
    least: float
    squared: Asymmetric | None
    failure: float = 0.0
    ignores_sizes: bool = True
    label: ClassVar[str] = "tensor sketch"

    @property
    def forms(self) -> int:
        return 1 if self.squared is None else self.squared.forms

    @property
    def seconds(self) -> float:
        return 0.15e-9 * self.dimensions * sum(self.widths)

    def similarity(self, boxes: Boxes) -> float:
        least = (
            self.least
            if self.squared is None
            else min(max(self.squared.similarity(boxes), 0), 1) ** 2
        )
        low, high = 0.0, least
        for _ in range(12 * (least > 0)):
            middle = (low + high) / 2
            likely = (
                shortfall_chance(least, middle, len(self.widths), self.dimensions) <= self.failure
            )
            low, high = (middle, high) if likely else (low, middle)
        return low

    def points(self, records: Records, chosen: slice, highs: Array, seed: int) -> list[Array]:
        if self.squared is None:
            columns = np.split(
                cast(Vectors, records).values[chosen], np.cumsum(self.widths)[:-1], axis=1
            )
            forms = [[unit_rows(column) for column in columns]]
        else:
            forms = [[form] * 2 for form in self.squared.points(records, chosen, highs, seed)]
        return [unit_rows(sketch(factors, self.dimensions, seed)) for factors in forms]
