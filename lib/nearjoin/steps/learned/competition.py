"""The chance of each link, given that a row has at most one: belief propagation on the matching.

A pair's odds are divided by the odds that either of its rows is better off elsewhere.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array
from nearjoin.jit.grouping import number_keys

# Whether a left row, and a right one, has at most one link.
Exclusive = tuple[bool, bool]

_ROUNDS = 8


def link_chances(ends: tuple[Array, Array], log_odds: Array, exclusive: Exclusive) -> Array:
    """`ends` number the pairs' left and right rows."""
    odds = np.exp(np.clip(log_odds, -25, 25))
    free = [np.ones(len(odds)), np.ones(len(odds))]
    for _ in range(_ROUNDS if all(exclusive) else 1):
        for side in np.flatnonzero(exclusive):
            claims = odds * free[1 - side]
            rivals = np.bincount(ends[side], claims)[ends[side]] - claims
            free[side] = 1 / (1 + np.maximum(rivals, 0))
    odds *= free[0] * free[1]
    chances: Array = odds / (1 + odds)
    return chances


def compete(exclusive: Exclusive, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """From `log_odds` to a `score`, for whole components whose pairs come in a fixed order."""
    if given := list(batches):
        pairs = pa.Table.from_batches(given)
        left, right = (number_keys(np.array(pairs[end]))[0] for end in ("left_id", "right_id"))
        chances = link_chances((left, right), pairs["log_odds"].to_numpy(), exclusive)
        yield from pairs.drop_columns("log_odds").append_column("score", [chances]).to_batches()
