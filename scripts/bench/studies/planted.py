"""Uniformly random sets, among which some pairs are planted exactly at the threshold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array

UNIVERSE = 126
_MOST_PLANTED = 1_000


@dataclass(frozen=True)
class Planted:
    tables: list[pa.Table]
    # Each id below `count` is planted with the id that is `count` higher.
    count: int

    def recall(self, pairs: pa.Table) -> float:
        left, right = pairs["left_id"].to_numpy(), pairs["right_id"].to_numpy()
        return len(np.unique(left[(left < self.count) & (right == left + self.count)])) / self.count


@dataclass(frozen=True)
class Shape:
    name: str
    measure: str
    threshold: float
    left_size: int
    right_size: int
    overlap: int
    self_join: bool
    most_rows: int  # where the slowest family takes some ten seconds

    @property
    def options(self) -> dict[str, Any]:
        return {"on": "value", "kind": "set", "measure": self.measure, "threshold": self.threshold}

    def plant(self, rows: int) -> Planted:
        """Tables of `rows` sets each, the same on every call."""
        random, count = np.random.default_rng(rows), min(_MOST_PLANTED, rows // 2)
        left = _shuffled_universes(random, rows)
        right = left if self.self_join else _shuffled_universes(random, rows)
        # A set is the start of a shuffled universe, so a shifted start shares a known part.
        right[count : 2 * count] = np.roll(left[:count], self.overlap - self.left_size, axis=1)
        tables = [_table(left[:, : self.left_size]), _table(right[:, : self.right_size])]
        return Planted(tables[:1] if self.self_join else tables, count)


SHAPES = (
    Shape("equal-sized", "jaccard", 0.75, 63, 63, 54, self_join=True, most_rows=128_000),
    Shape("subset", "containment", 1, 21, 63, 21, self_join=False, most_rows=8_000),
)


def _shuffled_universes(random: np.random.Generator, rows: int) -> Array:
    return random.permuted(np.tile(np.arange(UNIVERSE, dtype=np.int16), (rows, 1)), axis=1)


def _table(sets: Array) -> pa.Table:
    rows, size = sets.shape
    values = pa.ListArray.from_arrays(size * np.arange(rows + 1), sets.ravel().astype(np.int64))
    return pa.table({"id": np.arange(rows), "value": values})
