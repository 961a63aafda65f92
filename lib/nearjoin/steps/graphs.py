"""What one task does with a graph whose edges are the columns `left_id` and `right_id`."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, kernel
from nearjoin.jit.forest import unite_each
from nearjoin.jit.grouping import number_keys
from nearjoin.steps.chunks import chunks_of
from nearjoin.steps.ids import ascending_places, fields_of, places_among

_CHUNK_BYTES = 32 << 20
_ROWS_OUT = 1 << 17


def label_components(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """(`id`, `cluster_id`) for each end of an edge, with the smallest id of its component."""
    waiting: list[pa.Table] = []
    for chunk in chunks_of(batches, _CHUNK_BYTES):
        waiting.append(chunk)
        # Stars stand for all the edges so far, so memory follows the vertices.
        if sum(map(len, waiting)) > 3 * len(waiting[0]):
            waiting = [stars_of(pa.concat_tables(waiting)).cast(chunk.schema)]
    if waiting:
        stars = stars_of(pa.concat_tables(waiting))
        yield from stars.rename_columns(["id", "cluster_id"]).to_batches(_ROWS_OUT)


def stars_of(edges: pa.Table) -> pa.Table:
    """An edge from each vertex to the smallest of its component."""
    ids, (left, right) = _numbered(edges["left_id"], edges["right_id"])
    ascending = ascending_places(ids)
    ranks = np.empty_like(ascending)
    ranks[ascending] = np.arange(len(ids))
    parents = np.arange(len(ids))
    unite_each(parents, ranks[left], ranks[right])
    ids = ids.take(ascending)
    return pa.table({"left_id": ids, "right_id": ids.take(parents)})


def match_greedily(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """In order, take each edge between two tables unless one of its ends is already taken.

    Edges stream through; only the taken ones are held.
    """
    taken: list[pa.Table] = []
    for chunk in chunks_of(batches, _CHUNK_BYTES):
        edges = _without(chunk, taken, {"left_id": "left_id", "right_id": "right_id"})
        left_ids, (left,) = _numbered(edges["left_id"])
        right_ids, (right,) = _numbered(edges["right_id"])
        ends = len(left_ids) + len(right_ids)
        taken.append(edges.filter(_take(left, right + len(left_ids), ends, takes_left=True)))
        yield from taken[-1].to_batches()


def remove_greedily(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """In order, let each edge's left row remove its right row, unless either is already removed.

    With edges from the better row to the worse, sorted by the better, a row's own fate is settled
    before it removes any other. So the rows that remain are a maximal independent set.
    """
    taken: list[pa.Table] = []
    for chunk in chunks_of(batches, _CHUNK_BYTES):
        edges = _without(chunk, taken, {"left_id": "right_id", "right_id": "right_id"})
        ids, (left, right) = _numbered(edges["left_id"], edges["right_id"])
        taken.append(edges.filter(_take(left, right, len(ids), takes_left=False)))
        yield from taken[-1].to_batches()


def _without(edges: pa.Table, taken: list[pa.Table], barred_by: dict[str, str]) -> pa.Table:
    for end, taken_end in barred_by.items() if taken else ():
        barred = pa.concat_tables(taken)[taken_end].combine_chunks()
        edges = edges.filter(places_among(edges[end].combine_chunks(), barred).is_null())
    return edges


def _numbered(*columns: pa.ChunkedArray) -> tuple[pa.Array, list[Array]]:
    """The distinct ids of equally long columns, and each column as places among them."""
    ids = pa.concat_arrays([column.combine_chunks() for column in columns])
    numbers = np.zeros(len(ids), np.int32)
    for field in fields_of(ids):
        own = (
            field.to_numpy()
            if pa.types.is_integer(field.type)
            else field.dictionary_encode().indices.to_numpy()
        )
        numbers, table = number_keys(
            numbers.astype(np.int64) << 32 | number_keys(own.astype(np.int64))[0]
        )
    places = np.empty(len(table.keys), np.int64)
    places[numbers] = np.arange(len(ids))
    return ids.take(places), np.split(numbers.astype(np.int64), len(columns))


def _take(left: Array, right: Array, ends: int, *, takes_left: bool) -> Array:
    chosen = np.zeros(len(left), np.bool_)
    _take_in_order(left, right, takes_left, np.zeros(ends, np.bool_), chosen)
    return chosen


@kernel
def _take_in_order(left: Array, right: Array, takes_left: bool, gone: Array, chosen: Array) -> None:
    for edge in range(len(chosen)):
        if not (gone[left[edge]] or gone[right[edge]]):
            chosen[edge] = gone[right[edge]] = True
            gone[left[edge]] = takes_left
