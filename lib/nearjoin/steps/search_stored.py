"""The step that searches a state's rows against a small batch, which every task has."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pyarrow as pa

from nearjoin.filters.base import Filter
from nearjoin.filters.families.prefix import PrefixFilter
from nearjoin.jit import Array
from nearjoin.measures.base import SetMeasure
from nearjoin.records.sets import SetEncoder, Sets
from nearjoin.steps.bloom import (
    bloom_of,
    has_enough_members,
    key_names,
    put_values,
    rows_sharing_a_key,
    words_for,
)
from nearjoin.steps.chunks import chunks_of, rows_at
from nearjoin.steps.plan import Broadcast, Plan
from nearjoin.steps.prefilter import least_overlaps, passes_prefilter, prefilter_of
from nearjoin.steps.search_partition import broadcast_search
from nearjoin.steps.shuffle_blocks import ShuffleBlock
from nearjoin.steps.spanning import ForestOfClusters

# With less, the threads of the local engine wait for each other's Python.
_CHUNK_BYTES = 6 << 20

# Gives the places of the stored rows that may have a partner. One that was not new has no value.
Test = Callable[[pa.Table], Array]


def search_stored(
    plan: Plan, tested: Filter, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """As `broadcast_search`, for the rows that pass a prefilter by the keys of `tested`.

    Each goes by its cluster.
    """
    small = cast(Broadcast, plan.broadcast).shuffle_block
    by_tokens = isinstance(tested, PrefixFilter) and isinstance(plan.encoder, SetEncoder)
    test = (_prefilter_by_tokens if by_tokens else _prefilter_by_keys)(
        replace(plan, filter=tested), small
    )

    def passing() -> Iterator[pa.RecordBatch]:
        for rows in chunks_of(batches, _CHUNK_BYTES):
            left = rows_at(rows, test(rows))
            names = left["cluster"].cast(schema.field("left_id").type)
            yield from left.append_column("id", names).to_batches()

    return broadcast_search(plan, ForestOfClusters(), schema, passing())


def _prefilter_by_keys(plan: Plan, small: ShuffleBlock) -> Test:
    """Under an exact filter, the rows of a qualifying pair share a key."""
    records = plan.encoder.unpack(small.packed)
    bloom = np.zeros(words_for(int(plan.key_counts(0, records).sum())), np.int64)
    for names in key_names(plan, 0, records, small.blocks):
        put_values(bloom, names.values)
    return partial(rows_sharing_a_key, bloom, plan)


def _prefilter_by_tokens(plan: Plan, small: ShuffleBlock) -> Test:
    """Most rows have too few of the batch's tokens, and need not even be put in their order."""
    encoder, measure = cast(SetEncoder, plan.encoder), cast(SetMeasure, plan.measure)
    sets = encoder.unpack(small.packed)
    prefilter = prefilter_of(measure, sets)
    bloom = bloom_of(encoder.order.hashes_of(sets.tokens), is_dense=True)

    def test(rows: pa.Table) -> Array:
        # Stored tokens are distinct, so their number is the size of their set.
        tokens = encoder.tokeniser.tokenise(rows["value"].combine_chunks())
        least = least_overlaps(prefilter, tokens.lengths)
        enough = np.flatnonzero(has_enough_members(bloom, tokens, least))
        ordered, comparable, _ = encoder.encode(rows_at(rows.select(["value"]), enough))
        places: Array = enough[comparable[passes_prefilter(prefilter, cast(Sets, ordered))]]
        return places

    return test
