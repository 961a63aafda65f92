"""The search of a small batch of sets against a stored state, with no shuffle and no trial."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

import pyarrow as pa
import pyarrow.parquet as pq

from nearjoin.errors import InputError
from nearjoin.filters.base import Situation
from nearjoin.filters.families.prefix import PrefixFilter
from nearjoin.measures.base import SetMeasure
from nearjoin.records.sets import SetEncoder, Sets
from nearjoin.stages.plan.planner import PlanChoice, Request, broadcast_of
from nearjoin.steps.chunks import chunks_of
from nearjoin.steps.packed import pack_rows, skip_counters
from nearjoin.steps.plan import Broadcast, Plan
from nearjoin.steps.prefilter import passes_prefilter, prefilter_of, usual_tests
from nearjoin.steps.search_partition import broadcast_search
from nearjoin.steps.spanning import ForestOfClusters

# This many tests cost about as much as shuffling a row. With more, another filter may do better.
_MOST_TESTS = 1000
# Small enough to stay in the processor's cache from renaming to prefiltering.
_CHUNK_BYTES = 1 << 20
_MOST_DECODED_ROWS = 8192
_SEARCHED_COLUMNS = ["cluster", "value", "block"]


def may_prefilter(request: Request) -> bool:
    """Whether these are sets, and the user has chosen no other way."""
    # A randomised result depends on the filter, which must then not depend on the partitions.
    is_free = request.filter == "auto" and request.recall == 1 and not request.partitions
    return is_free and isinstance(request.encoder, SetEncoder)


def plan_prefiltered(request: Request, batch: pa.Table) -> PlanChoice | None:
    """None if the prefilter does not suit the request or these rows."""
    if not may_prefilter(request):
        return None
    # Tokens that the batch lacks come first in its order, and so fill most stored rows' prefixes.
    encoder = request.encoder.fitted_to(batch)
    measure = cast(SetMeasure, request.criterion.applied_to(encoder, self_join=True))
    plan = Plan(
        encoder,
        measure,
        PrefixFilter(measure),
        self_join=False,
        only_a_forest=True,
        task_memory=request.task_memory,
    )
    packed = pack_rows(encoder, batch)
    small = broadcast_of(plan, 0, packed, request.task_memory // 3)
    if small is None or usual_tests(measure, cast(Sets, packed.records)) > _MOST_TESTS:
        return None
    situation = Situation(measure, encoder, [packed.records], [len(batch)], 1.0)
    skipped = skip_counters(0, packed.skipped)
    return PlanChoice(replace(plan, broadcast=small), situation, None, [], skipped)


def search_files(
    plan: Plan, schema: pa.Schema, files: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """As `broadcast_search`, for a state's Parquet files, given as `path` and `content`."""
    small = plan.encoder.unpack(cast(Broadcast, plan.broadcast).shuffle_block.packed)
    prefilter = prefilter_of(cast(SetMeasure, plan.measure), cast(Sets, small))

    def staying() -> Iterator[pa.RecordBatch]:
        for rows in _stored_rows(files):
            # A row that was not new has no value, and so is not comparable.
            sets, comparable, _ = plan.encoder.encode(rows)
            left = rows.take(comparable[passes_prefilter(prefilter, cast(Sets, sets))])
            yield from named_rows(left, schema.field("left_id").type).to_batches()

    return broadcast_search(plan, ForestOfClusters(), schema, staying())


def named_rows(stored: pa.Table, name_type: pa.DataType) -> pa.Table:
    """Stored rows as a search reads them."""
    names = stored["cluster"].cast(name_type)
    return pa.table({"id": names, "value": stored["value"], "block": stored["block"]})


def _stored_rows(files: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    for batch in files:
        for path, content in zip(batch["path"], batch["content"], strict=True):
            try:
                yield from _decoded(content.as_buffer())
            except (pa.ArrowInvalid, OSError) as error:
                raise InputError(f"{path} is corrupt. Restore it from a copy.") from error


def _decoded(content: pa.Buffer) -> Iterator[pa.Table]:
    file = pq.ParquetFile(content, page_checksum_verification=True)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    size = sum(group.total_byte_size for group in groups)
    rows = min(_CHUNK_BYTES * file.metadata.num_rows // (size + 1) + 1, _MOST_DECODED_ROWS)
    decoded = file.iter_batches(rows, columns=_SEARCHED_COLUMNS, use_threads=False)
    return chunks_of(decoded, 2 * _CHUNK_BYTES)
