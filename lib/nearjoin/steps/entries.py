"""From records to their entries, the same way in the map step and in a partition."""

from collections.abc import Iterator

import numpy as np

from nearjoin.filters.base import ROLE_BITS, ROLE_MASK, Keys
from nearjoin.jit import Array, integers, offsets_of
from nearjoin.jit.bits import mixed
from nearjoin.records.encoding import Records
from nearjoin.records.ragged import Ragged, runs_within
from nearjoin.steps.plan import Plan
from nearjoin.steps.routing import Entries, Labels, route

# Keys are made this many at a time, so that they stay in the processor's cache.
_KEYS_AT_ONCE = 1 << 16


def labels_of(roles: Array, blocks: Array, hashes: Array, tags: Array) -> Labels:
    return Labels(roles, mixed(blocks), mixed(hashes ^ tags))


def keys_of(plan: Plan, records: Records, roles: Array) -> Iterator[Keys]:
    """The keys of all the records, a run of whole records at a time."""
    offsets = offsets_of(plan.filter.key_counts(records, roles))
    for start, stop in runs_within(offsets, _KEYS_AT_ONCE):
        yield plan.filter.keys(records, roles, start, stop)


def entries_of(
    plan: Plan, records: Records, labels: Labels, only_partition: int = -1
) -> Iterator[tuple[Keys, Entries]]:
    for keys in keys_of(plan, records, labels.role):
        yield keys, route(plan.routes, keys, labels, only_partition)


def pack_entries(entries: Entries, offsets: Array, places: Array) -> Ragged:
    """For each run of these places, two words an entry."""
    words = np.column_stack([entries.bucket, entries.state << ROLE_BITS | entries.role])
    return Ragged(2 * offsets, words[places].ravel())


def unpack_entries(by_record: Ragged) -> Entries:
    bucket, words = by_record.values.reshape(-1, 2).T
    record = np.repeat(np.arange(by_record.rows, dtype=np.int32), by_record.lengths // 2)
    role = (words & ROLE_MASK).astype(np.int8)
    return Entries(bucket.copy(), record, words >> ROLE_BITS, role, integers(0))
