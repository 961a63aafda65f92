"""The audit's brute force, and the interval of a measured recall."""

from collections.abc import Iterable, Iterator
from math import sqrt

import numpy as np
import pyarrow as pa

from nearjoin.measures.base import Matches, scores_of
from nearjoin.records.ragged import concatenate
from nearjoin.steps.chunks import chunks_of
from nearjoin.steps.packed import pack_rows
from nearjoin.steps.plan import Plan

_PAIRS_AT_ONCE = 1 << 19
_Z_95 = 1.96


def compare_with_all(
    plan: Plan, sampled: pa.Table, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Score each sampled row, on the left, with every row. It uses no filter and no sketch."""
    few = pack_rows(plan.encoder, sampled).shuffle_block
    for rows in chunks_of(batches, 1 << 20):
        many = pack_rows(plan.encoder, rows).shuffle_block
        if not len(few.ids) or not len(many.ids):
            continue
        records = plan.encoder.unpack(concatenate([few.packed, many.packed]))
        judge, count = plan.measure.judge(records), len(many.ids)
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
            found = plan.measure.directed(records, found)
            ids = [few.ids.take(found.left), many.ids.take(found.right - len(few.ids))]
            yield pa.record_batch([*ids, found.score], ["left_id", "right_id", "score"])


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
    weight = _Z_95**2 / size
    margin = _Z_95 * sqrt(recall * (1 - recall) / size + weight / (4 * size))
    low, high = ((recall + weight / 2 + sign * margin) / (1 + weight) for sign in (-1, 1))
    return max(min(low, recall), 0.0), min(max(high, recall), 1.0)
