"""The step that finds which of a state's ids a small batch may have too."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.jit import Array
from nearjoin.jit.bits import mixed
from nearjoin.records.ragged import bytes_of, fingerprints
from nearjoin.steps.bloom import are_members
from nearjoin.steps.ids import fields_of


def ids_in_bloom(words: Array, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """`words` are a Bloom filter of `hashes_of_ids`. A join would take ten times as long."""
    for batch in batches:
        yield batch.filter(are_members(words, hashes_of_ids(batch["id"])))


def hashes_of_ids(ids: pa.Array) -> Array:
    """Equal for ids that a join takes for equal."""
    hashes, *others = map(_hashes_of, fields_of(ids))
    for other in others:
        hashes = mixed(hashes) ^ other
    return hashes


def _hashes_of(field: pa.Array) -> Array:
    if pa.types.is_floating(field.type):  # Adding turns -0 into 0.
        field = pc.add(field.cast(pa.float64()), 0.0).view(pa.int64())
    if pa.types.is_integer(field.type):
        return np.array(field.fill_null(0) if field.null_count else field, np.int64)
    is_binary = field.type in (pa.binary(), pa.large_binary())
    return fingerprints(bytes_of(field if is_binary else field.cast(pa.large_string())))
