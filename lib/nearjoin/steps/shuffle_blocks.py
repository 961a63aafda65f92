"""Records in transit. The shuffle moves a few large blocks, which is far cheaper than rows."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, offsets_of
from nearjoin.jit.bits import mixed
from nearjoin.jit.grouping import group_by_number
from nearjoin.records.ragged import Ragged, concatenate, runs_within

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
    entries: Ragged | None = None  # of each row in its partition, if that is not to make them

    @property
    def tags(self) -> Array:
        """Rows with equal bytes and equal tags collapse into one record."""
        return self.blocks ^ mixed(self.parts)

    def take(self, rows: Array) -> "ShuffleBlock":
        ids, packed, sizes, blocks, parts, entries = self
        numbers = sizes[rows], blocks[rows], parts[rows]
        return ShuffleBlock(
            ids.take(rows), packed.take(rows), *numbers, entries and entries.take(rows)
        )

    def to_buffer(self) -> pa.Buffer:
        columns = {
            "ids": self.ids,
            "lengths": _narrowed(self.packed.lengths),
            "sizes": _narrowed(self.sizes),
            **({"blocks": self.blocks} if self.blocks.any() else {}),
            **({"parts": self.parts} if self.parts.any() else {}),
        }
        if self.entries is not None:
            columns["entries"] = pa.ListArray.from_arrays(*self.entries)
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
        sizes, blocks, parts = (numbers_or_zeros(batch, n) for n in ("sizes", "blocks", "parts"))
        entries = None
        if "entries" in batch.schema.names:
            lists = batch["entries"]
            entries = Ragged(np.array(lists.offsets, np.int64), np.array(lists.values))
        return cls(batch["ids"], Ragged(offsets, values), sizes, blocks, parts, entries)


class Addressed(NamedTuple):
    """A block on its way to a relay task, with each row's partition and what it will cost there."""

    rows: ShuffleBlock
    partition: Array
    memory: Array

    def to_buffer(self) -> pa.Buffer:
        head = np.concatenate([[len(self.memory)], self.memory << 24 | self.partition])
        rows = np.frombuffer(self.rows.to_buffer(), np.uint8)
        return pa.py_buffer(np.concatenate([head.view(np.uint8), rows]))

    @classmethod
    def from_buffer(cls, payload: pa.Buffer) -> "Addressed":
        count = int(np.frombuffer(payload, np.int64, 1)[0])
        memory, partition = np.divmod(np.frombuffer(payload, np.int64, count, 8), 1 << 24)
        rows = ShuffleBlock.from_buffer(np.frombuffer(payload, np.uint8, offset=8 + 8 * count))
        return cls(rows, partition.astype(np.int32), memory)


def cut_blocks(targets: Array, memory: Array, most_memory: int) -> Iterator[tuple[int, Array]]:
    """The places of the rows that go to each target, in runs of bounded memory."""
    offsets, places = group_by_number(targets, int(targets.max(initial=0)) + 1)
    for target in np.flatnonzero(np.diff(offsets)).tolist():
        chosen = places[offsets[target] : offsets[target + 1]]
        for start, stop in runs_within(offsets_of(memory[chosen]), most_memory):
            yield target, chosen[start:stop]


def shuffle_row(partition: int, side: int, memory: int, payload: pa.Buffer) -> pa.RecordBatch:
    payloads = binary_column(payload, np.array([0, len(payload)]))
    return pa.record_batch([[partition], [side], [memory], payloads], schema=SHUFFLE_SCHEMA)


def shuffle_rows(batch: pa.RecordBatch) -> Iterator[tuple[int, int, int, pa.Buffer]]:
    """The payloads are views, where Arrow's scalars would copy them."""
    *numbers, payloads = batch.columns
    _, offsets, contents = payloads.buffers()
    width = np.int64 if payloads.type == pa.large_binary() else np.int32
    cuts = np.frombuffer(offsets or b"", width)[payloads.offset :][: len(batch) + 1]
    cut = (contents[start:stop] for start, stop in pairwise(cuts.tolist()))
    return zip(*(column.to_pylist() for column in numbers), cut, strict=True)


def counters_row(counters: Mapping[str, int]) -> pa.RecordBatch:
    return shuffle_row(0, COUNTERS, 0, pa.py_buffer(json.dumps(counters).encode()))


def merge(shuffle_blocks: Sequence[ShuffleBlock]) -> ShuffleBlock:
    packed = concatenate([shuffle_block.packed for shuffle_block in shuffle_blocks])
    return ShuffleBlock(
        pa.concat_arrays([shuffle_block.ids for shuffle_block in shuffle_blocks]),
        # Never a view of the one block, as a search uses these up and a later round needs that.
        packed if len(shuffle_blocks) > 1 else packed._replace(values=packed.values.copy()),
        np.concatenate([shuffle_block.sizes for shuffle_block in shuffle_blocks]),
        np.concatenate([shuffle_block.blocks for shuffle_block in shuffle_blocks]),
        np.concatenate([shuffle_block.parts for shuffle_block in shuffle_blocks]),
        shipped_entries(shuffle_blocks),
    )


def shipped_entries(shuffle_blocks: Sequence[ShuffleBlock]) -> Ragged | None:
    """Under one plan, either all blocks have them or none."""
    shipped = [each.entries for each in shuffle_blocks if each.entries is not None]
    return concatenate(shipped) if shipped else None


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
