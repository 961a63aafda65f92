"""Arrow batches regrouped by their size in bytes."""

from collections.abc import Iterable, Iterator

import pyarrow as pa


def chunks_of(batches: Iterable[pa.RecordBatch], size: int) -> Iterator[pa.Table]:
    """Regroup batches into tables of about `size` bytes; a larger row stands alone."""
    waiting: list[pa.RecordBatch] = []
    waiting_bytes = 0
    for batch in batches:
        for piece in pieces_of(batch, size):
            if waiting and waiting_bytes + piece.nbytes > size:
                yield pa.Table.from_batches(waiting)
                waiting, waiting_bytes = [], 0
            waiting.append(piece)
            waiting_bytes += piece.nbytes
    if waiting:
        yield pa.Table.from_batches(waiting)


def chunks_to_route(
    batches: Iterable[pa.RecordBatch], partitions: int, task_memory: int
) -> Iterator[pa.Table]:
    """Encoding takes some 50 bytes a byte of text. More partitions need more to fill blocks."""
    return chunks_of(batches, min(max(partitions << 16, 1 << 20), task_memory // 128))


def pieces_of(batch: pa.RecordBatch, size: int) -> Iterator[pa.RecordBatch]:
    """Its rows in batches of at most `size` bytes, or of one row."""
    if len(batch) > 1 and batch.nbytes > size:
        yield from pieces_of(batch.slice(0, len(batch) // 2), size)
        yield from pieces_of(batch.slice(len(batch) // 2), size)
    elif len(batch):
        yield batch
