"""Clusters by average linkage, so that one wrong edge does not merge two of them.

Two clusters merge while the mean chance of the pairs between them meets the threshold. Only
candidates have a chance, and a row has few, so pairs that are no candidates count as 0 only up to
`EXPECTED` for each row of the smaller cluster.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, kernel
from nearjoin.steps.learned.model import probability

EXPECTED = 5
# The search misses some matches. If the first pair that it did not give counted in full, a row
# that found only one row of a cluster of two could never join it.
_MISSED = 0.5
# In one round, a merge may be this much worse than the best that either cluster has.
_SLACK = 0.05


def average_linkage(
    left: Array, right: Array, chances: Array, sizes: Array, least: float, expected: int = EXPECTED
) -> Array:
    """For each of the vertices that the edges number, the least vertex of its cluster."""
    count = len(sizes)
    labels, sums, own = np.arange(count), chances, sizes
    edges: Array = np.ones(len(chances))
    while True:
        is_between = left != right
        lower, upper = np.minimum(left, right)[is_between], np.maximum(left, right)[is_between]
        distinct, places = np.unique(lower * count + upper, return_inverse=True)
        left, right = np.divmod(distinct, count)
        sums, edges = (np.bincount(places, each[is_between], len(left)) for each in (sums, edges))
        smaller = np.minimum(sizes[left], sizes[right])
        larger = np.maximum(sizes[left], sizes[right])
        means = sums / np.maximum(edges, smaller * np.minimum(larger, expected) - _MISSED)
        if not len(mergeable := np.flatnonzero(means >= least)):
            return labels
        best_first = mergeable[np.argsort(-means[mergeable], kind="stable")]
        moves = np.arange(count)
        _pair_off(left, right, means, best_first, np.full(count, -1.0), moves)
        labels, left, right = moves[labels], moves[left], moves[right]
        sizes = np.bincount(labels, own, count)


@kernel
def _pair_off(
    left: Array, right: Array, means: Array, best_first: Array, best: Array, moves: Array
) -> None:
    for edge in best_first:
        a, b, mean = left[edge], right[edge], means[edge]
        best[a], best[b] = max(best[a], mean), max(best[b], mean)
        if mean >= max(best[a], best[b]) - _SLACK:
            moves[b] = a
            best[a] = best[b] = np.inf  # Neither merges again in this round.


def cluster(least: float, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """(`id`, `cluster_id`) for the rows that are not alone, of whole components in a fixed order.

    Where an edge's `right_id` is an earlier cluster, `right_row` tells its rows apart.
    """
    if given := list(batches):
        edges = pa.Table.from_batches(given)
        ends = np.concatenate([edges["left_id"], edges["right_id"]])
        ids, numbers = np.unique(ends, return_inverse=True)
        left, right = np.split(numbers, 2)
        sizes = np.ones(len(ids))
        if "right_row" in edges.column_names:
            firsts = np.unique(edges["right_row"], return_index=True)[1]
            sizes = np.maximum(np.bincount(right[firsts], minlength=len(ids)), sizes)
        chances = probability(edges["log_odds"].to_numpy())
        labels = average_linkage(left, right, chances, sizes, least)
        has_company = np.bincount(labels)[labels] > 1
        has_company[left[(left == right) & (chances >= least)]] = True  # A row and its copies.
        yield pa.record_batch({"id": ids[has_company], "cluster_id": ids[labels][has_company]})
