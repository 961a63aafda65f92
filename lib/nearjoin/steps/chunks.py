"""Arrow batches regrouped by their size in bytes."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array


def chunks_of(batches: Iterable[pa.RecordBatch], size: int) -> Iterator[pa.Table]:
    """Regroup batches into tables of about `size` bytes; a larger row stands alone."""
    waiting: list[pa.RecordBatch] = []
    waiting_bytes = 0
    for batch in batches:
        for piece, piece_bytes in _sized_pieces(batch, size):
            if waiting and waiting_bytes + piece_bytes > size:
                yield pa.Table.from_batches(waiting)
                waiting, waiting_bytes = [], 0
            waiting.append(piece)
            waiting_bytes += piece_bytes
    if waiting:
        yield pa.Table.from_batches(waiting)


def chunks_to_route(
    batches: Iterable[pa.RecordBatch], partitions: int, task_memory: int
) -> Iterator[pa.Table]:
    """Encoding takes some 50 bytes a byte of text. More partitions need more to fill blocks."""
    return chunks_of(batches, min(max(partitions << 16, 1 << 20), task_memory // 128))


def pieces_of(batch: pa.RecordBatch, size: int) -> Iterator[pa.RecordBatch]:
    """Its rows in batches of at most `size` bytes, or of one row."""
    return (piece for piece, _ in _sized_pieces(batch, size))


def rows_at(rows: pa.Table, places: Array) -> pa.Table:
    """`places` ascend. `take` would first copy all the batches into one."""
    batches = rows.to_batches()
    starts = np.cumsum([0, *map(len, batches)])
    runs = np.split(places, np.searchsorted(places, starts[1:-1]))
    taken = (
        batch.take(run - start) for batch, run, start in zip(batches, runs, starts, strict=False)
    )
    return pa.Table.from_batches(taken, rows.schema)


def _sized_pieces(batch: pa.RecordBatch, size: int) -> Iterator[tuple[pa.RecordBatch, int]]:
    """With their bytes, which take Arrow some time to add up."""
    if (own := batch.nbytes) > size and len(batch) > 1:
        yield from _sized_pieces(batch.slice(0, len(batch) // 2), size)
        yield from _sized_pieces(batch.slice(len(batch) // 2), size)
    elif len(batch):
        yield batch, own
