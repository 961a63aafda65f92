"""A task finds the best partners of its left rows, among one piece of the right rows at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array
from nearjoin.jit.grouping import group_by_number
from nearjoin.measures.base import SetMeasure
from nearjoin.measures.vector import VectorMeasure
from nearjoin.records.bits import Bits
from nearjoin.records.ragged import Ragged, concatenate, fingerprints, first_equal_rows
from nearjoin.records.sets import Sets
from nearjoin.records.vectors import Vectors
from nearjoin.steps.ids import are_equal, ascending_places
from nearjoin.steps.nearest.best import CANDIDATES, NO_RANK, VERIFIED, Best
from nearjoin.steps.nearest.bit_scan import scan_bits
from nearjoin.steps.nearest.inverted_index import search_index
from nearjoin.steps.nearest.plan import NearestPlan
from nearjoin.steps.nearest.vector_scan import scan_vectors
from nearjoin.steps.search_partition import result_batches, spooled
from nearjoin.steps.shuffle_blocks import ShuffleBlock
from nearjoin.steps.spool import Spool

_PAIRS_AT_ONCE = 1 << 17


class _Distinct(NamedTuple):
    """Rows, of which the equal ones in a block are one record."""

    ids: pa.Array
    record_of: Array  # each row's
    packed: Ragged
    blocks: Array


def search_nearest(
    plan: NearestPlan, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for _, spool, counters in spooled(plan.task_memory, batches):
        yield from result_batches(schema, _search(plan, spool, counters), counters)


def _search(plan: NearestPlan, spool: Spool, counters: Counter[str]) -> Iterator[list[pa.Array]]:
    for left, rights in spool.crossings(_distinct):
        shape = len(left.blocks), plan.places
        gains, ranks = np.full(shape, -np.inf), np.full(shape, NO_RANK)
        partners = None
        for right in rights:
            partners, members = _ranked(partners, ranks, right)
            _improve(plan, left, right, members, gains, ranks, counters)
            del right  # Before the next one is loaded.
        if partners is not None:
            for columns in _pairs(plan, left, partners, gains, ranks):
                counters["pairs"] += len(columns[0])
                yield columns


def _distinct(rows: ShuffleBlock) -> _Distinct:
    """The rows go by their ids, and the records as `Best` has them."""
    by_id = ascending_places(rows.ids)
    equal = first_equal_rows(rows.packed, fingerprints(rows.packed), rows.blocks)[by_id]
    firsts, least = np.unique(equal, return_index=True)
    firsts = firsts[np.lexsort((least, rows.sizes[firsts], rows.blocks[firsts]))]
    numbers = np.empty(len(equal), np.int32)
    numbers[firsts] = np.arange(len(firsts))
    return _Distinct(
        rows.ids.take(by_id), numbers[equal], rows.packed.take(firsts), rows.blocks[firsts]
    )


def _ranked(partners: pa.Array | None, ranks: Array, right: _Distinct) -> tuple[pa.Array, Ragged]:
    """The ids of the partners so far and of these rows, ascending, and each record's among them.

    `ranks` change to match. Their order stays, and so do the heaps.
    """
    offsets, rows = group_by_number(right.record_of, len(right.blocks))
    if partners is None:
        return right.ids, Ragged(offsets, rows)
    is_taken, is_kept = ranks != NO_RANK, np.zeros(len(partners), np.bool_)
    is_kept[ranks[is_taken]] = True
    ids = pa.concat_arrays([right.ids, partners.filter(is_kept)])
    order = ascending_places(ids)
    renewed = np.empty_like(order)
    renewed[order] = np.arange(len(order))
    ranks[is_taken] = renewed[len(rows) - 1 + np.cumsum(is_kept)][ranks[is_taken]]
    return ids.take(order), Ragged(offsets, renewed[rows])


def _improve(
    plan: NearestPlan,
    left: _Distinct,
    right: _Distinct,
    members: Ragged,
    gains: Array,
    ranks: Array,
    counters: Counter[str],
) -> None:
    starts = np.searchsorted(right.blocks, left.blocks, "left")
    stops = np.searchsorted(right.blocks, left.blocks, "right")
    sign, work = -1.0 if plan.measure.is_distance else 1.0, np.zeros(2, np.int64)
    least_ranks = members.values[members.offsets[:-1]]
    best = Best(gains, ranks, members, least_ranks, starts, stops, sign, members.rows, work)
    records = plan.encoder.unpack(concatenate([right.packed, left.packed]))
    if isinstance(records, Vectors):
        scan_vectors(cast(VectorMeasure, plan.measure), records, best)
    elif isinstance(records, Bits):
        scan_bits(cast(SetMeasure, plan.measure), records, best)
    else:
        search_index(cast(SetMeasure, plan.measure), cast(Sets, records), best)
    counters.update(candidates=int(work[CANDIDATES]), verified=int(work[VERIFIED]))


def _pairs(
    plan: NearestPlan, left: _Distinct, partners: pa.Array, gains: Array, ranks: Array
) -> Iterator[list[pa.Array]]:
    step = max(_PAIRS_AT_ONCE // plan.places, 1)
    for start in range(0, len(left.ids), step):
        ids, records = left.ids[start : start + step], left.record_of[start : start + step]
        own = ranks[records]
        is_given = own != NO_RANK
        if plan.self_join:
            rows = np.nonzero(is_given)[0]
            is_itself = are_equal(ids.take(rows), partners.take(own[is_given]))
            is_given[is_given.copy()] = ~is_itself.to_numpy(zero_copy_only=False)
            # A row that is not among its own partners has one too many.
            is_given[is_given.all(axis=1), 0] = False
        scores = gains[records][is_given]
        yield [
            ids.take(np.nonzero(is_given)[0]),
            partners.take(own[is_given]),
            pa.array(-scores if plan.measure.is_distance else scores),
        ]
