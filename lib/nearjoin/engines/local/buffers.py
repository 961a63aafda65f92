"""Batches that wait for a later operation: in memory up to a limit, and beyond it on disk."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import pyarrow as pa

from nearjoin.steps.chunks import pieces_of

# Small enough to divide a table evenly among the cores. A large table has larger pieces, as every
# operation on one takes some time in Python.
PIECE_BYTES, _LARGEST_PIECE, _PIECES = 1 << 19, 4 << 20, 32


class Memory:
    """What all the buffers of one engine share."""

    def __init__(self, limit: int, folder: Path | None) -> None:
        self.limit, self.folder, self.used = limit, folder, 0
        self.lock = threading.RLock()


class Buffer:
    """For the batches of one operation. Its file has no name, so not even a kill leaves it."""

    def __init__(self, memory: Memory) -> None:
        self.memory, self.size = memory, 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def hold(self, batches: Iterable[pa.RecordBatch]) -> list["Held"]:
        held = []
        for batch in batches:
            most = min(max(self.size // _PIECES, PIECE_BYTES), _LARGEST_PIECE)
            held += [Held(self, piece) for piece in pieces_of(batch, most)]
        return held

    def spill(self, batch: pa.RecordBatch) -> tuple[int, int]:
        sink, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="lz4")
        with pa.ipc.new_stream(sink, batch.schema, options=options) as writer:
            writer.write_batch(batch)
        with self._lock:
            if self._file is None:
                if self.memory.folder is not None:
                    self.memory.folder.mkdir(parents=True, exist_ok=True)
                self._file = tempfile.TemporaryFile(dir=self.memory.folder)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            return self._file.seek(0, os.SEEK_END), self._file.write(sink.getvalue())

    def load(self, start: int, length: int) -> pa.RecordBatch:
        with self._lock:
            file: IO[bytes] = self._file  # type: ignore[assignment]
            file.seek(start)
            contents = file.read(length)
        return pa.ipc.open_stream(contents).read_next_batch()


class Held:
    """One batch. Its memory is free for others once nothing refers to it."""

    def __init__(self, buffer: Buffer, batch: pa.RecordBatch) -> None:
        self.rows, self.size = len(batch), batch.nbytes
        self._buffer, self._batch, memory = buffer, None, buffer.memory
        with memory.lock:
            buffer.size += self.size
            if memory.used + self.size <= memory.limit:
                memory.used += self.size
                self._batch = batch
                return
        self._place = buffer.spill(batch)

    def __del__(self) -> None:
        if self._batch is not None:
            with self._buffer.memory.lock:
                self._buffer.memory.used -= self.size

    def read(self) -> pa.RecordBatch:
        return self._buffer.load(*self._place) if self._batch is None else self._batch


def size_of(held: Iterable[Held]) -> int:
    return sum(each.size for each in held)


def read_all(held: Iterable[Held]) -> Iterator[pa.RecordBatch]:
    return (each.read() for each in held)


def drain(held: list[Held]) -> Iterator[pa.RecordBatch]:
    """Read each batch for the last time."""
    held.reverse()
    while held:
        yield held.pop().read()
