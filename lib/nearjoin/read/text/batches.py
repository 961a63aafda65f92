"""Parsed rows as Arrow batches."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

_BATCH_ROWS = 10_000
_BATCH_CHARACTERS = 1 << 24


def batches_of(rows: Iterable[list[str]]) -> Iterator[pa.RecordBatch]:
    """An empty cell is null. The columns are named by their places."""
    waiting: list[list[str]] = []
    characters = 0
    for row in rows:
        waiting.append(row)
        characters += sum(map(len, row))
        if len(waiting) == _BATCH_ROWS or characters > _BATCH_CHARACTERS:
            yield _batch(waiting)
            waiting, characters = [], 0
    if waiting:
        yield _batch(waiting)


def _batch(rows: list[list[str]]) -> pa.RecordBatch:
    columns = (pa.array(cells, pa.string()) for cells in zip(*rows, strict=True))
    nulled = (pc.if_else(pc.equal(cells, ""), None, cells) for cells in columns)
    return pa.record_batch({str(place): cells for place, cells in enumerate(nulled)})
