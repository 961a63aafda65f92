"""The chance of each link, given that a row has at most one: belief propagation on the matching.

A pair's odds are divided by the odds that either of its rows is better off elsewhere. Where a
row may have many links, each after its first has its odds multiplied by `further`: at 1 they do not
compete, and towards 0 they compete as if only one were allowed.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array
from nearjoin.jit.grouping import number_keys

# Whether a left row, and a right one, has at most one link.
Exclusive = tuple[bool, bool]

_ROUNDS = 8


def link_chances(
    ends: tuple[Array, Array], log_odds: Array, exclusive: Exclusive, further: float = 1.0
) -> Array:
    """`ends` number the pairs' left and right rows."""
    odds = np.exp(np.clip(log_odds, -25, 25))
    free = [np.ones(len(odds)), np.ones(len(odds))]
    competing = [side for side in range(2) if exclusive[side] or further < 1]
    for _ in range(_ROUNDS if len(competing) == 2 else 1):
        for side in competing:
            claims = odds * free[1 - side]
            if exclusive[side]:
                free[side] = 1 / (1 + _of_rivals(ends[side], claims))
            else:
                unlinked = np.exp(-_of_rivals(ends[side], np.log1p(further * claims)))
                free[side] = further / (1 - (1 - further) * unlinked)
    odds *= free[0] * free[1]
    chances: Array = odds / (1 + odds)
    return chances


def _of_rivals(rows: Array, values: Array) -> Array:
    """For each pair, the sum over the other pairs of its row."""
    sums: Array = np.maximum(np.bincount(rows, values)[rows] - values, 0)
    return sums


def compete(
    exclusive: Exclusive, batches: Iterable[pa.RecordBatch], further: float = 1.0
) -> Iterator[pa.RecordBatch]:
    """From `log_odds` to a `score`, for whole components whose pairs come in a fixed order."""
    if given := list(batches):
        pairs = pa.Table.from_batches(given)
        left, right = (number_keys(np.array(pairs[end]))[0] for end in ("left_id", "right_id"))
        chances = link_chances((left, right), pairs["log_odds"].to_numpy(), exclusive, further)
        yield from pairs.drop_columns("log_odds").append_column("score", [chances]).to_batches()
