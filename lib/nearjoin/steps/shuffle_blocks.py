"""Records in transit. The shuffle moves a few large blocks, which is far cheaper than rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, offsets_of
from nearjoin.jit.bits import mixed
from nearjoin.records.ragged import Ragged, concatenate

# A row of the shuffle. `memory` is what its records will cost the task that searches them.
SHUFFLE_SCHEMA = pa.schema(
    [
        ("partition", pa.int32()),
        ("side", pa.int8()),
        ("memory", pa.int64()),
        ("payload", pa.binary()),
    ]
)
# The side of a row that holds a map task's counters, as JSON.
COUNTERS = -1


class ShuffleBlock(NamedTuple):
    ids: pa.Array
    packed: Ragged
    sizes: Array
    blocks: Array  # the hash of each row's blocking columns, or 0
    parts: Array  # which part of a hot record's copies it is in, or 0

    @property
    def tags(self) -> Array:
        """Rows with equal bytes and equal tags collapse into one record."""
        return self.blocks ^ mixed(self.parts)

    def take(self, rows: Array) -> "ShuffleBlock":
        ids, packed, *numbers = self
        return ShuffleBlock(
            ids.take(rows), packed.take(rows), *(column[rows] for column in numbers)
        )

    def to_buffer(self) -> pa.Buffer:
        columns = {
            "ids": self.ids,
            "lengths": _narrowed(self.packed.lengths),
            "sizes": _narrowed(self.sizes),
            **({"blocks": self.blocks} if self.blocks.any() else {}),
            **({"parts": self.parts} if self.parts.any() else {}),
        }
        batch, sink = pa.record_batch(columns), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema) as writer:
            writer.write_batch(batch)
        head = np.frombuffer(sink.getvalue(), np.uint8)
        return pa.py_buffer(np.concatenate([head, self.packed.values]))

    @classmethod
    def from_buffer(cls, payload: Array) -> "ShuffleBlock":
        batch = pa.ipc.open_stream(pa.py_buffer(payload)).read_next_batch()
        offsets = offsets_of(batch["lengths"].to_numpy().astype(np.int64))
        values = payload[len(payload) - offsets[-1] :]
        numbers = (numbers_or_zeros(batch, name) for name in ("sizes", "blocks", "parts"))
        return cls(batch["ids"], Ragged(offsets, values), *numbers)


def merge(shuffle_blocks: Sequence[ShuffleBlock]) -> ShuffleBlock:
    packed = concatenate([shuffle_block.packed for shuffle_block in shuffle_blocks])
    return ShuffleBlock(
        pa.concat_arrays([shuffle_block.ids for shuffle_block in shuffle_blocks]),
        # Never a view of the one block, as Numba would compile again for a read-only array.
        packed if packed.values.flags.writeable else packed._replace(values=packed.values.copy()),
        np.concatenate([shuffle_block.sizes for shuffle_block in shuffle_blocks]),
        np.concatenate([shuffle_block.blocks for shuffle_block in shuffle_blocks]),
        np.concatenate([shuffle_block.parts for shuffle_block in shuffle_blocks]),
    )


def numbers_or_zeros(rows: pa.Table | pa.RecordBatch, name: str) -> Array:
    """An optional column of 64-bit integers."""
    if name not in rows.schema.names:
        return np.zeros(len(rows), np.int64)
    return np.array(rows[name].fill_null(0).to_numpy(), np.int64)


def binary_column(values: Array | pa.Buffer, cuts: Array) -> pa.Array:
    """The bytes between each two cuts as one value, without a copy."""
    buffers = [None, pa.py_buffer(cuts.astype(np.int32)), pa.py_buffer(values)]
    return pa.Array.from_buffers(pa.binary(), len(cuts) - 1, buffers)


def _narrowed(counts: Array) -> Array:
    return counts.astype(np.min_scalar_type(counts.max(initial=0)))
