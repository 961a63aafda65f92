"""The steps that only tokenise: for the counts of tf-idf, and for a stored state."""

from collections.abc import Iterable, Iterator
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.jit import Array
from nearjoin.jit.grouping import count_numbers, number_keys
from nearjoin.records.order import TokenOrder
from nearjoin.records.sets import SetEncoder, Sets
from nearjoin.records.tokens import Tokeniser
from nearjoin.steps.chunks import chunks_of

_CHUNK_BYTES = 4 << 20
COUNTS_SCHEMA = pa.schema({"token": pa.int64(), "rows": pa.int64()})


def count_tokens(
    tokeniser: Tokeniser, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Partial counts as (`token`, `rows`). The null token counts the comparable rows."""
    for rows in chunks_of(batches, _CHUNK_BYTES):
        tokens = cast(Sets, SetEncoder(tokeniser).encode(rows).records).tokens
        numbers, table = number_keys(tokens.values)
        yield pa.record_batch(
            {
                "token": pa.concat_arrays([pa.array(table.keys), pa.nulls(1, pa.int64())]),
                "rows": np.append(count_numbers(numbers, len(table.keys)), tokens.rows),
            }
        )


def list_other_tokens(
    tokeniser: Tokeniser, frequent: Array, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """(`id`, `token`) for each token of a row that is not a frequent one."""
    for rows in chunks_of(batches, _CHUNK_BYTES):
        sets, filled, _ = SetEncoder(tokeniser).encode(rows)
        tokens = cast(Sets, sets).tokens
        is_other = ~np.isin(tokens.values, frequent)
        ids = rows["id"].combine_chunks().take(np.repeat(filled, tokens.lengths)[is_other])
        yield pa.record_batch({"id": ids, "token": tokens.values[is_other]})


def store_tokens(
    tokeniser: Tokeniser, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Replace `value` by what `StoredTokens` reads: its distinct hashes, in ascending order."""
    for rows in chunks_of(batches, _CHUNK_BYTES):
        values = rows["value"].combine_chunks()
        offsets, hashes = TokenOrder().sets_of(tokeniser.tokenise(values))
        buffers = [None, pa.py_buffer(8 * offsets), pa.py_buffer(hashes.astype("<i8"))]
        stored = pc.if_else(
            values.is_valid(), pa.Array.from_buffers(pa.large_binary(), len(values), buffers), None
        )
        place = rows.schema.get_field_index("value")
        yield from rows.set_column(place, "value", stored.cast(pa.binary())).to_batches()
