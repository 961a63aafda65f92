"""A second step of the shuffle, for very many partitions.

A chunk of the input would otherwise be cut into a tiny block for every partition, and the blocks
would grow as the data times the partitions. So the partitions form about as many groups as each
has members. A chunk sends one block to each group, and a relay task gathers those and cuts them.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from nearjoin.steps.plan import Plan
from nearjoin.steps.shuffle_blocks import (
    COUNTERS,
    Addressed,
    counters_row,
    cut_blocks,
    merge,
    shuffle_row,
    shuffle_rows,
)


def relay_blocks(plan: Plan, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    counters: Counter[str] = Counter()
    waiting: dict[int, list[Addressed]] = defaultdict(list)
    held = 0

    def send() -> Iterator[pa.RecordBatch]:
        while waiting:
            side, parts = waiting.popitem()
            rows, partitions, memory = zip(*parts, strict=True)
            whole = Addressed(merge(rows), np.concatenate(partitions), np.concatenate(memory))
            for partition, places in cut_blocks(whole.partition, whole.memory, plan.block_memory):
                payload = whole.rows.take(places).to_buffer()
                counters.update(shuffled_bytes=len(payload), shuffle_blocks=1)
                yield shuffle_row(partition, side, int(whole.memory[places].sum()), payload)

    for batch in batches:
        for _, side, memory, payload in shuffle_rows(batch):
            if side == COUNTERS:
                counters.update(json.loads(payload.to_pybytes()))
                continue
            waiting[side].append(Addressed.from_buffer(payload))
            if (held := held + memory) > plan.task_memory // 2:
                yield from send()
                held = 0
    yield from send()
    yield counters_row(counters)
