"""What the dataflow needs from a filter family.

A family maps each record to keys, so that the records of a qualifying pair share one. The records
with a key in common form a bucket. Each pair has one owner among the keys it shares, decided from
the two records alone, so it comes out once although no bucket knows of any other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from nearjoin.jit import Array, inlined, integers
from nearjoin.jit.grouping import count_numbers, group_by_number, number_keys
from nearjoin.measures.base import Measure
from nearjoin.records.encoding import Encoder, Records
from nearjoin.records.ragged import Ragged

# An entry's role. In a bucket, either every entry is BOTH, or LEFT entries meet RIGHT entries.
LEFT, RIGHT, BOTH = 0, 1, 2
ROLE_BITS = 2
ROLE_MASK = (1 << ROLE_BITS) - 1

# The columns of `Search.work`: pairs given a sketch's or a screen's test, pairs that passed it,
# pairs that were scored, and entries made by splitting the bucket. For bit slices: pairs given
# their test, the steps that those took, and the tokens that were indexed. For vectors: pairs that
# only the fine screen rejected.
TESTED, CLOSE, VERIFIED, SPLIT, SLICED, SLICE_STEPS, INDEXED, FINELY_REJECTED = range(8)
WORK_COLUMNS = 8

# About the share of a long text's rare tokens that other texts of a large table have too.
STRAY_TOKENS = 0.01
# Settings are proposed and tried with this seed, which is above any that a run can have.
TRIAL_SEED = 1 << 63


class Keys(NamedTuple):
    """The keys of some records, in record order."""

    key: Array
    record: Array  # int32
    state: Array  # whatever the family wants back when it searches the bucket
    role: Array  # int8; in a join of two tables, that of the record's table


class Buckets(NamedTuple):
    """Entries by bucket. Within each they are in record order, which is by ascending size."""

    offsets: Array
    record: Array  # int32
    state: Array
    role: Array  # int8


class Found(NamedTuple):
    """A batch of qualifying pairs, with the bucket of `Search.buckets` that each came from."""

    left: Array
    right: Array
    score: Array
    bucket: Array


class Search(NamedTuple):
    """The buckets that one task searches."""

    records: Records
    buckets: Buckets
    # If the filter asks for them: all keys of each record, as key << ROLE_BITS | role. Without
    # them, it reports a pair from every bucket.
    keys: Ragged
    # For each record, whether it stands for several rows and so must be compared with itself.
    repeated: Array
    # Empty, or a union-find over the records. With one, only pairs that join two of its trees are
    # wanted, owned or not.
    forest: Array
    # By bucket, how many entries each one stands for: 1, but more in the planner's trials.
    scales: Array
    work: Array  # [bucket, column], for the search to add to
    batch_size: int


class Prices(NamedTuple):
    """Seconds of one core, from profiles. Only the proportions matter."""

    key: float
    test: float
    verification: float
    # The share of a long record's keys that unrelated records have too. A sample cannot show it, as
    # the tokens that it has twice are put last in the order.
    stray: float = STRAY_TOKENS


class Owner(Protocol):
    """A NamedTuple whose `owns` is a compiled method."""

    def owns(self, record: int, state: int, other: int, other_state: int) -> bool:
        """Whether the key of these two entries is the one that reports their pair."""


class Filter(Protocol):
    """A small frozen value that the driver builds and the executors receive."""

    @property
    def name(self) -> str: ...

    @property
    def setting(self) -> str:
        """Its parameters, in words."""

    @property
    def recall(self) -> float:
        """The least chance that a qualifying pair is found; 1 for an exact family."""

    @property
    def needs_all_keys(self) -> bool:
        """Whether `search` reads `Search.keys`."""

    def prices(self, records: Records) -> Prices:
        """What its steps cost on records like these."""

    def key_counts(self, records: Records, roles: Array) -> Array:
        """About how many keys each record has, so that callers can bound their memory."""

    def keys(self, records: Records, roles: Array, start: int, stop: int) -> Keys:
        """The keys of records start to stop. They depend on the record and its role alone."""

    def search(self, search: Search) -> Iterator[Found]:
        """Every qualifying pair that one of these buckets owns, in batches of bounded size."""


@runtime_checkable
class Randomised(Protocol):
    """A filter that draws at random. It is proposed with TRIAL_SEED."""

    def seeded(self, seed: int) -> Filter: ...


@dataclass(frozen=True, eq=False)
class Situation:
    """What a family knows when it proposes settings. Lists have one item for each table.

    The run's seed is left out on purpose: see `nearjoin.stages.plan.planner`.
    """

    measure: Measure
    encoder: Encoder
    samples: list[Records]
    rows: list[float]
    recall: float

    @property
    def self_join(self) -> bool:
        return len(self.samples) == 1


def empty_found(capacity: int) -> Found:
    return Found(integers(capacity), integers(capacity), np.empty(capacity), integers(capacity))


def first_found(found: Found, count: int) -> Found:
    """A copy, as the search goes on to write over `found`."""
    return Found(*(column[:count].copy() for column in found))


@inlined
def report(found: Found, count: int, left: int, right: int, score: float, bucket: int) -> int:
    """Add a pair unless its score is NaN, and give the new count."""
    found.left[count], found.right[count] = left, right
    found.score[count], found.bucket[count] = score, bucket
    return count + (not isnan(score))


def keys_by_count(counts: Array, roles: Array, start: int) -> Keys:
    """Room for so many keys of each record from `start` on, with the records' own roles."""
    record = np.repeat(np.arange(start, start + len(counts), dtype=np.int32), counts)
    return Keys(integers(len(record)), record, integers(len(record)), roles[record])


def group_entries(names: Array, record: Array, repeated: Array) -> tuple[Array, Array, Array]:
    """Gather entries by name, as (offsets, places of the entries, name of each bucket).

    A lone entry has no partner and is left out, unless its record stands for several rows.
    """
    numbers, table = number_keys(names)
    wanted = count_numbers(numbers, len(table.keys)) > 1
    wanted[numbers[repeated[record]]] = True
    offsets, places = group_by_number(numbers, len(wanted), wanted)
    return np.append(offsets[:-1][wanted], offsets[-1]), places, table.keys[wanted]
