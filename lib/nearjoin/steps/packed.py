"""A chunk of rows, encoded and ready to travel.

The rows have the columns `id` and `value`, `block` when blocking, and `id_hash` when the plan has
hot records.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array
from nearjoin.records.encoding import Encoded, Encoder, Records
from nearjoin.records.ragged import fingerprints
from nearjoin.steps.shuffle_blocks import ShuffleBlock, numbers_or_zeros

# Bytes at the peak of a search, counting the copies made on the way.
_PER_RECORD = 120


class Packed(NamedTuple):
    """The comparable rows of a chunk."""

    records: Records
    shuffle_block: ShuffleBlock
    hashes: Array
    memory: Array  # what each record costs a task that searches it, besides its entries
    skipped: dict[str, int]


def encode_rows(encoder: Encoder, rows: pa.Table) -> Encoded:
    """A row without a block cannot be compared either."""
    if "block" not in rows.schema.names or not rows["block"].null_count:
        return encoder.encode(rows)
    in_a_block = np.flatnonzero(rows["block"].is_valid())
    records, kept, skipped = encoder.encode(rows.take(in_a_block))
    return Encoded(records, in_a_block[kept], {**skipped, "null block": rows["block"].null_count})


def pack_rows(
    encoder: Encoder, rows: pa.Table, hot_records: Array | None = None, hot_record_parts: int = 1
) -> Packed:
    """`hot_records` and `hot_record_parts` are as in `Plan`."""
    records, kept, skipped = encode_rows(encoder, rows)
    packed = encoder.pack(records)
    hashes = fingerprints(packed)
    parts = np.zeros(len(kept), np.int64)
    if hot_records is not None and len(hot_records):
        dealt = numbers_or_zeros(rows, "id_hash")[kept] % hot_record_parts
        parts = np.where(np.isin(hashes, hot_records), dealt, 0)
    ids = rows["id"].combine_chunks().take(kept)
    shuffle_block = ShuffleBlock(
        ids, packed, records.sizes, numbers_or_zeros(rows, "block")[kept], parts
    )
    id_bytes = ids.nbytes // max(len(ids), 1)
    memory = 3 * packed.lengths + 2 * records.footprints + 2 * id_bytes + _PER_RECORD
    return Packed(records, shuffle_block, hashes, memory, skipped)


def skip_counters(side: int, skipped: dict[str, int]) -> dict[str, int]:
    return {f"skipped:{side}:{reason}": count for reason, count in skipped.items()}
