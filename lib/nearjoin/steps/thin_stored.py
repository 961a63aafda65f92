"""The steps that drop the stored rows with no partner in a large batch, by a Bloom filter of it.

The filter holds the batch's tokens if it has sets, and otherwise its keys under an exact filter. A
stored row with a partner shares a key with it, and at least the least overlap that its size allows.
"""

from collections.abc import Iterable, Iterator
from typing import cast

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, integers, kernel
from nearjoin.jit.grouping import number_keys
from nearjoin.measures.base import SetMeasure
from nearjoin.measures.bounds import Rule, least_overlap
from nearjoin.records.ragged import Ragged
from nearjoin.records.sets import SetEncoder
from nearjoin.steps.bloom import has_enough_members, key_names, put_values, rows_sharing_a_key
from nearjoin.steps.chunks import chunks_of, rows_at
from nearjoin.steps.packed import encode_rows
from nearjoin.steps.plan import Plan
from nearjoin.steps.shuffle_blocks import numbers_or_zeros

BLOOM_SCHEMA = pa.schema({"word": pa.int64()})
_CHUNK_BYTES, _WORDS_AT_ONCE = 6 << 20, 1 << 19


def fill_bloom(
    plan: Plan, size: int, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """The words of the filter, in order. One task gets the whole batch."""
    words = np.zeros(size, np.int64)
    for rows in chunks_of(batches, _CHUNK_BYTES):
        for members in members_of(plan, 0, rows):
            put_values(words, members)
    yield from pa.table([words], schema=BLOOM_SCHEMA).to_batches(_WORDS_AT_ONCE)


def members_of(plan: Plan, side: int, rows: pa.Table) -> Iterator[Array]:
    if isinstance(plan.encoder, SetEncoder):
        yield _tokens_of(plan.encoder, rows).values
        return
    records, comparable, _ = encode_rows(plan.encoder, rows)
    blocks = numbers_or_zeros(rows, "block")[comparable]
    yield from (names.values for names in key_names(plan, side, records, blocks))


def thin_stored(
    plan: Plan, words: Array, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for rows in chunks_of(batches, _CHUNK_BYTES):
        yield from rows_at(rows, passing_rows(plan, words, rows)).to_batches()


def passing_rows(plan: Plan, words: Array, rows: pa.Table) -> Array:
    """Their places. None is a row that cannot be compared."""
    if not isinstance(plan.encoder, SetEncoder):
        return rows_sharing_a_key(words, plan, rows)
    # Stored tokens are distinct, so their number is the size of their set.
    tokens = _tokens_of(plan.encoder, rows)
    numbers, sizes = number_keys(tokens.lengths)
    least = integers(len(sizes.keys))
    _find_least(cast(SetMeasure, plan.measure).rule, sizes.keys, least)
    is_comparable = (tokens.lengths > 0) & np.asarray(rows["block"].is_valid())
    return np.flatnonzero(has_enough_members(words, tokens, least[numbers]) & is_comparable)


def _tokens_of(encoder: SetEncoder, rows: pa.Table) -> Ragged:
    return encoder.tokeniser.tokenise(rows["value"].combine_chunks())


@kernel
def _find_least(rule: Rule, sizes: Array, least: Array) -> None:
    for row in range(len(sizes)):
        least[row] = least_overlap(rule, sizes[row], True)
