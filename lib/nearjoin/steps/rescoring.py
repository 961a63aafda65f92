"""The step that scores given pairs of rows, with no filter."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from nearjoin.measures.base import scores_of
from nearjoin.steps.chunks import chunks_of
from nearjoin.steps.plan import Plan


def score_pairs(plan: Plan, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Give the ids and the score of each two consecutive, comparable rows with the same `pair`.

    The score is null where they do not qualify.
    """
    last: list[pa.Table] = []
    for chunk in chunks_of(batches, plan.task_memory // 128):
        rows = pa.concat_tables([*last, chunk])
        pairs, last = rows["pair"].to_numpy(), [rows[-1:]]
        firsts = np.flatnonzero(pairs[:-1] == pairs[1:])
        if len(firsts):
            both = rows.take(np.append(firsts, firsts + 1))
            judge = plan.measure.judge(plan.encoder.encode(both).records)
            places = np.arange(len(firsts))
            scores = scores_of(judge, places, places + len(firsts))
            left, right = both["id"][: len(firsts)], both["id"][len(firsts) :]
            columns = [left, right, pa.array(scores, mask=np.isnan(scores))]
            yield from pa.table(columns, ["left_id", "right_id", "score"]).to_batches()
