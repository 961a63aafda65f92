"""Compare and order ids. Those of several columns, and a state's clusters, are structs."""

from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.jit import Array


def fields_of(ids: pa.Array) -> list[pa.Array]:
    """Flat columns that order as the ids do."""
    if not pa.types.is_struct(ids.type):
        return [ids]
    return [flat for field in ids.flatten() for flat in fields_of(field)]


def are_equal(left: pa.Array, right: pa.Array) -> pa.Array:
    return reduce(pc.and_, map(pc.equal, fields_of(left), fields_of(right)))


def are_less(left: pa.Array, right: pa.Array) -> pa.Array:
    *earlier, last = zip(fields_of(left), fields_of(right), strict=True)
    result = pc.less(*last)
    for pair in reversed(earlier):
        result = pc.if_else(pc.equal(*pair), result, pc.less(*pair))
    return result


def ascending_places(ids: pa.Array) -> Array:
    fields = pa.table({str(place): field for place, field in enumerate(fields_of(ids))})
    keys = [(name, "ascending") for name in fields.column_names]
    places: Array = pc.sort_indices(fields, keys).to_numpy().astype(np.int64)
    return places


def places_among(ids: pa.Array, known: pa.Array) -> pa.Array:
    """Where each id first is among the known ones, or null."""
    (own, *rest), (others, *more) = fields_of(ids), fields_of(known)
    for field, other in zip(rest, more, strict=True):
        own, others = _paired(own, others, field, other), _paired(others, others, other, other)
    return pc.index_in(own, others)


def _paired(first: pa.Array, firsts: pa.Array, second: pa.Array, seconds: pa.Array) -> pa.Array:
    high = pc.index_in(first, firsts).cast(pa.int64())
    return pc.add(pc.shift_left(high, 32), pc.index_in(second, seconds))
