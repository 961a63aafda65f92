"""The step that scores given pairs of rows, with no filter."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from nearjoin.measures.base import scores_of
from nearjoin.steps.chunks import chunks_of
from nearjoin.steps.plan import Plan


def score_pairs(plan: Plan, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Read two comparable rows from the structs `left` and `right`, and give their ids and score.

    The score is null where they do not qualify.
    """
    for pairs in chunks_of(batches, plan.task_memory // 128):
        left, right = (pa.Table.from_struct_array(pairs[side]) for side in ("left", "right"))
        records = plan.encoder.encode(
            pa.concat_tables([left, right], promote_options="permissive")
        ).records
        places = np.arange(len(pairs))
        scores = scores_of(plan.measure.judge(records), places, places + len(pairs))
        columns = [left["id"], right["id"], pa.array(scores, mask=np.isnan(scores))]
        yield from pa.table(columns, ["left_id", "right_id", "score"]).to_batches()
