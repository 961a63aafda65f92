"""Which partition searches which bucket. A partition is the work of one task.

Most buckets go where their key hashes. The planner places the heavy ones itself, and cuts the
heaviest into tiles: their records fall into groups by hash, and each pair of groups meets in one
tile. So every pair of a bucket is in exactly one tile, and nothing is capped.
"""

from typing import NamedTuple

import numpy as np

from nearjoin.filters.base import BOTH, LEFT, RIGHT, Keys
from nearjoin.jit import Array, inlined, integers, kernel, offsets_of
from nearjoin.jit.bits import high_product, mix, wrapping_sum
from nearjoin.jit.grouping import KeyTable, key_table, place_in


class Routes(NamedTuple):
    partitions: int
    heavy: KeyTable  # the names of the buckets that the planner placed
    groups: Array  # [heavy bucket, side]; equal on both sides where the role is BOTH
    first_tile: Array  # by heavy bucket; its tiles follow row by row
    tile_partitions: Array  # where the role is BOTH, only tiles with row <= column are used


class Entries(NamedTuple):
    """One for each tile that a key of a record falls into, in record order."""

    bucket: Array  # names the key, the block and the tile
    record: Array
    state: Array
    role: Array
    partition: Array


class Labels(NamedTuple):
    """What routing knows of each record."""

    role: Array
    block: Array
    group: Array  # a hash that equal records share


def routes_for(partitions: int, heavy: Array, groups: Array, tile_partitions: Array) -> Routes:
    return Routes(
        partitions, key_table(heavy), groups, offsets_of(groups.prod(axis=1)), tile_partitions
    )


def hashed_routes(partitions: int) -> Routes:
    return routes_for(partitions, integers(0), np.ones((0, 2), np.int64), integers(0))


def route(routes: Routes, keys: Keys, labels: Labels, only_partition: int = -1) -> Entries:
    """The entries of these keys, in every partition or in one."""
    count = len(keys.key)
    while True:
        entries = Entries(
            integers(count),
            np.empty(count, np.int32),
            integers(count),
            np.empty(count, np.int8),
            np.empty(count, np.int32),
        )
        count = _route(routes, keys, labels, only_partition, entries)
        if count <= len(entries.bucket):
            return Entries(*(column[:count] for column in entries))


@inlined
def _tile(group: int, other: int, role: int) -> tuple[int, int, int]:
    """Where a record's group meets another, as (row, column, the record's role there)."""
    if role == BOTH and group == other:
        return group, group, BOTH
    if role == LEFT or (role == BOTH and group < other):
        return group, other, LEFT
    return other, group, RIGHT


@kernel
def _route(
    routes: Routes, keys: Keys, labels: Labels, only_partition: int, entries: Entries
) -> int:
    """Write as many entries as fit, and count them all."""
    count = 0
    for index in range(len(keys.key)):
        record = keys.record[index]
        role = keys.role[index]
        name = wrapping_sum(mix(keys.key[index]), labels.block[record])
        heavy = place_in(routes.heavy, name)
        side = int(role == RIGHT)
        for other in range(routes.groups[heavy, 1 - side] if heavy >= 0 else 1):
            if heavy >= 0:
                group = high_product(labels.group[record], routes.groups[heavy, side])
                row, column, role_there = _tile(group, other, role)
                tile = row * routes.groups[heavy, 1] + column
                partition = routes.tile_partitions[routes.first_tile[heavy] + tile]
            else:
                tile, role_there, partition = 0, role, high_product(name, routes.partitions)
            if count < len(entries.bucket):
                entries.bucket[count] = wrapping_sum(name, 2 * tile)
                entries.record[count] = record
                entries.state[count] = keys.state[index]
                entries.role[count] = role_there
                entries.partition[count] = partition
            count += (only_partition < 0) | (partition == only_partition)
    return count
