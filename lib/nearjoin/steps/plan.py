"""Everything that the driver decides and the executors need."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nearjoin.filters.base import BOTH, Filter
from nearjoin.jit import Array, integers
from nearjoin.measures.base import Measure
from nearjoin.records.encoding import Encoder, Records
from nearjoin.steps.routing import Routes, hashed_routes
from nearjoin.steps.shuffle_blocks import ShuffleBlock

DEFAULT_TASK_MEMORY = 1 << 30

# Bytes at the peak of a search, counting the copies made on the way.
PER_ENTRY = 100
PER_PREPASS_KEY = 64


class Broadcast(NamedTuple):
    """A table so small that every task gets all of it."""

    side: int
    shuffle_block: ShuffleBlock
    memory: int


class Relays(NamedTuple):
    """The tasks of `steps.relay`."""

    groups: int  # of partitions
    tasks: int  # for each group

    def task_for(self, partitions: Array, chance: int) -> Array:
        """`chance` is any hash of the chunk. It spreads a group's chunks over its tasks."""
        tasks: Array = partitions % self.groups * self.tasks + chance % self.tasks
        return tasks


@dataclass(frozen=True)
class Plan:
    encoder: Encoder
    measure: Measure
    filter: Filter
    self_join: bool
    # Whether a pair may be left out when other pairs already connect its rows.
    only_a_forest: bool = False
    routes: Routes = field(default_factory=lambda: hashed_routes(1))
    # Fingerprints of records with so many copies that one task should not have them all. The
    # copies of each are dealt by id into `hot_record_parts` records.
    hot_records: Array = field(default_factory=lambda: integers(0))
    hot_record_parts: int = 1
    broadcast: Broadcast | None = None
    # Whether the routes carry only keys, and the records follow by a plan of their own.
    by_prepass: bool = False
    relays: Relays | None = None
    task_memory: int = DEFAULT_TASK_MEMORY
    batch_size: int = 1 << 17

    def roles(self, side: int, count: int) -> Array:
        """The role of `count` records from the left (0) or right (1) table."""
        return np.full(count, BOTH if self.self_join else side, np.int8)

    def key_counts(self, side: int, records: Records) -> Array:
        return self.filter.key_counts(records, self.roles(side, len(records.sizes)))

    @property
    def ships_entries(self) -> bool:
        """With few partitions, making a record's keys again in each costs less than sending any."""
        return self.relays is not None

    @property
    def block_memory(self) -> int:
        """The most that the rows of one shuffle block may cost their task."""
        return self.task_memory // 8

    @property
    def key_memory(self) -> int:
        """What each key of a record costs a task that holds it, wherever that key belongs."""
        return 16 * self.filter.needs_all_keys
