"""Divide held rows into parts that each fit in memory: by a hash of keys, or by their order."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa

from nearjoin.engines.base import Order
from nearjoin.engines.local.buffers import Buffer, Held, drain, read_all, size_of
from nearjoin.engines.local.relational import sort, sorted_places
from nearjoin.engines.local.threads import until_stopped
from nearjoin.jit import Array
from nearjoin.steps.chunks import chunks_of

_SAMPLED_PER_RANGE = 64


def divide(
    batches: Iterable[pa.RecordBatch],
    part_of: Callable[[pa.RecordBatch], Array],
    buffer: Buffer,
) -> dict[int, list[Held]]:
    parts: dict[int, list[Held]] = {}
    for batch in batches:
        if not len(batch):
            continue
        numbers = part_of(batch)
        places = np.argsort(numbers, kind="stable")
        cuts = np.flatnonzero(np.diff(numbers[places])) + 1
        for rows in np.split(places, cuts):
            taken = batch.take(rows) if len(cuts) else batch
            parts.setdefault(int(numbers[rows[0]]), []).extend(buffer.hold([taken]))
    return parts


def in_order(held: list[Held], order: Order, most: int, buffer: Buffer) -> Iterator[pa.RecordBatch]:
    """Sort about `most` bytes at a time. More are first cut into ranges, at sampled rows."""
    ranges = [held]
    if (count := 2 * (size_of(held) // most) + 1) > 1:
        names = [name for name, _ in order]
        step = max(sum(each.rows for each in held) // (_SAMPLED_PER_RANGE * count), 1)
        drawn = [b.select(names).take(np.arange(0, len(b), step)) for b in read_all(held)]
        sample = sort(pa.Table.from_batches(drawn), order)
        bounds = sample.take(np.arange(1, count) * len(sample) // count)
        ranges = [[] for _ in range(count)]
        for chunk in until_stopped(chunks_of(drain(held), most // 4)):
            places = sorted_places(pa.concat_tables([chunk.select(names), bounds]), order)
            cuts = [-1, *np.flatnonzero(places >= len(chunk)), len(places)]
            for part, (start, stop) in zip(ranges, pairwise(cuts), strict=True):
                part.extend(buffer.hold(chunk.take(places[start + 1 : stop]).to_batches()))
    for part in filter(None, ranges):
        yield from sort(pa.Table.from_batches(drain(part)), order).to_batches()
