"""The audit's brute force, and the interval of a measured recall."""

from collections.abc import Iterable, Iterator
from math import sqrt

import numpy as np
import pyarrow as pa

from nearjoin.measures.base import Matches, Measure, scores_of
from nearjoin.records.encoding import Encoder
from nearjoin.records.ragged import concatenate
from nearjoin.steps.chunks import chunks_of
from nearjoin.steps.packed import pack_rows

_PAIRS_AT_ONCE = 1 << 19
Z_95 = 1.96  # standard deviations to each side of a 95% interval


def compare_with_all(
    encoder: Encoder,
    measure: Measure,
    top_k: int | None,
    sampled: pa.Table,
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """Score each sampled row, on the left, with every row. It uses no filter and no sketch.

    With `top_k`, it gives at least so many best partners besides the row itself.
    """
    few = pack_rows(encoder, sampled).shuffle_block
    for rows in chunks_of(batches, 1 << 20):
        many = pack_rows(encoder, rows).shuffle_block
        if not len(few.ids) or not len(many.ids):
            continue
        records = encoder.unpack(concatenate([few.packed, many.packed]))
        judge, count = measure.judge(records), len(many.ids)
        for start in range(0, len(few.ids) * count, _PAIRS_AT_ONCE):
            left, right = np.divmod(
                np.arange(start, min(start + _PAIRS_AT_ONCE, len(few.ids) * count)), count
            )
            if few.blocks.any():
                same = few.blocks[left] == many.blocks[right]
                left, right = left[same], right[same]
            scores = scores_of(judge, left, right + len(few.ids))
            kept = ~np.isnan(scores)
            found = Matches(left[kept], right[kept] + len(few.ids), scores[kept])
            found = measure.directed(records, found)
            if top_k is not None:
                found = _leading(found, top_k + 1, is_distance=measure.is_distance)
            ids = [few.ids.take(found.left), many.ids.take(found.right - len(few.ids))]
            yield pa.record_batch([*ids, found.score], ["left_id", "right_id", "score"])


def _leading(found: Matches, count: int, *, is_distance: bool) -> Matches:
    """Each left record's best, with all that tie with them. The left records ascend."""
    costs = found.score if is_distance else -found.score
    kept = [
        own <= (np.partition(own, count - 1)[count - 1] if len(own) > count else np.inf)
        for own in np.split(costs, np.flatnonzero(np.diff(found.left)) + 1)
    ]
    return Matches(*(column[np.concatenate(kept)] for column in found))


def recall_interval(
    rows: int, true: int, found: int, true_squares: float, products: float, found_squares: float
) -> tuple[float, float]:
    """A 95% Wilson interval, from sums over the sampled rows that have true pairs.

    A row's pairs tend to be found or missed together, so the sample counts for only as many
    independent pairs as its spread between rows suggests, and with no spread for one a row.
    """
    recall = found / true
    variance = (found_squares - 2 * recall * products + recall**2 * true_squares) / true**2
    size = min(recall * (1 - recall) / variance, true) if variance > 1e-15 else rows
    weight = Z_95**2 / size
    margin = Z_95 * sqrt(recall * (1 - recall) / size + weight / (4 * size))
    low, high = ((recall + weight / 2 + sign * margin) / (1 + weight) for sign in (-1, 1))
    return max(min(low, recall), 0.0), min(max(high, recall), 1.0)
