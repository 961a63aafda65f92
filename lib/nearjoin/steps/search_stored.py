"""The step that searches a state's rows against a small batch of sets, which every task has."""

from collections.abc import Iterable, Iterator
from typing import cast

import pyarrow as pa

from nearjoin.measures.base import SetMeasure
from nearjoin.records.sets import Sets
from nearjoin.steps.chunks import chunks_of
from nearjoin.steps.plan import Broadcast, Plan
from nearjoin.steps.prefilter import passes_prefilter, prefilter_of
from nearjoin.steps.search_partition import broadcast_search
from nearjoin.steps.spanning import ForestOfClusters

SEARCHED_COLUMNS = ("cluster", "value", "block")
# Small enough to stay in the processor's cache from renaming the tokens to the prefilter.
_CHUNK_BYTES = 2 << 20


def search_stored(
    plan: Plan, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """As `broadcast_search`, for the rows that pass the prefilter. Each goes by its cluster."""
    small = plan.encoder.unpack(cast(Broadcast, plan.broadcast).shuffle_block.packed)
    prefilter = prefilter_of(cast(SetMeasure, plan.measure), cast(Sets, small))

    def passing() -> Iterator[pa.RecordBatch]:
        for rows in chunks_of(batches, _CHUNK_BYTES):
            # A row that was not new has no value, and so is not comparable.
            sets, comparable, _ = plan.encoder.encode(rows)
            left = rows.take(comparable[passes_prefilter(prefilter, cast(Sets, sets))])
            names = left["cluster"].cast(schema.field("left_id").type)
            yield from left.append_column("id", names).to_batches()

    return broadcast_search(plan, ForestOfClusters(), schema, passing())
