import pyarrow as pa

from nearjoin.steps.packed import pack_rows
from nearjoin.steps.pairs import Pairs
from nearjoin.steps.search_partition import search_partition
from nearjoin.steps.shuffle_blocks import shuffle_row
from without_spark import LocalJob


def test_a_block_with_copies_is_the_same_in_each_round():
    rows = [(number, [place, 0.0]) for number, place in enumerate([0, 0, 10, 20, 10])]
    job = LocalJob(rows, measure="euclidean", limit=0.5, widths=(2,), task_memory=100_000)
    blocks = [
        shuffle_row(0, 0, 60_000, pack_rows(job.plan.encoder, part).shuffle_block.to_buffer())
        for part in (job.tables[0][:4], job.tables[0][4:])
    ]
    schema = pa.schema({"left_id": pa.int64(), "right_id": pa.int64(), "score": pa.float64()})
    found = pa.Table.from_batches(search_partition(job.plan, Pairs(), schema, blocks))
    assert sorted(tuple(row.values()) for row in found.to_pylist()) == [(0, 1, 0), (2, 4, 0)]
