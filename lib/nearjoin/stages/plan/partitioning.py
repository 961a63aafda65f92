"""How many partitions a job needs, and where its heavy buckets go."""

import heapq
from math import ceil, isqrt, sqrt

import numpy as np

from nearjoin.jit import Array
from nearjoin.stages.plan.trial import Trial
from nearjoin.steps.plan import Relays
from nearjoin.steps.routing import Routes, routes_for

# A Python task costs tens of milliseconds, and a long one costs much when it is retried.
_SHORTEST_TASK, _LONGEST_TASK = 0.15, 120.0
# Estimates are rough, so partitions are planned to fill only this share of a task's memory.
_MEMORY_SHARE = 0.7
MOST_PARTITIONS = 1 << 17
# Beyond this, handling a chunk's blocks costs more than shuffling them a second time.
MOST_WITHOUT_RELAYS = 1024
# With fewer sampled rows than this, a bucket's estimate is mostly noise.
_TRUSTED_ROWS = 8
_MOST_PLACED = 1 << 15
_LEAST_HOT_COPIES = 1000
_PIECES_PER_PARTITION = 4


def count_partitions(
    seconds: float, cores: int, task_memory: int, memory: Array, entry_memory: Array, keys: Array
) -> int:
    """The fewest partitions that use the cores and fit in memory; each more copies records again.

    The arrays describe kinds of record: the memory of all of a kind, and the keys of each one.
    """
    partitions = max(min(cores, int(seconds / _SHORTEST_TASK)), ceil(seconds / _LONGEST_TASK), 1)
    while partitions < MOST_PARTITIONS:
        if partitions > cores:
            partitions += -partitions % cores
        chance_in_partition = 1 - (1 - 1 / partitions) ** keys
        if (
            memory @ chance_in_partition + entry_memory.sum() / partitions
            <= _MEMORY_SHARE * task_memory
        ):
            break
        partitions = ceil(partitions * 1.2)
    return min(partitions, MOST_PARTITIONS)


def relays_for(partitions: int, cores: int) -> Relays | None:
    if partitions <= MOST_WITHOUT_RELAYS:
        return None
    groups = ceil(sqrt(partitions))
    return Relays(groups, ceil(2 * cores / groups))


def place_heavy_buckets(trial: Trial, partitions: int, task_memory: int) -> Routes:
    """Cut the heaviest buckets into tiles, and give each tile to the least loaded partition."""
    fair_seconds = max(trial.seconds.sum() / partitions, 1e-9)
    too_large = trial.memory.sum(axis=1) > task_memory / 4
    heavy = np.flatnonzero(
        (trial.sampled_rows >= _TRUSTED_ROWS) & ((trial.seconds > fair_seconds / 256) | too_large)
    )
    heavy = heavy[np.argsort(-trial.seconds[heavy], kind="stable")][
        : _MOST_PLACED * (partitions > 1)
    ]

    groups = np.ones((len(heavy), 2), np.int64)
    tiles: list[tuple[float, int]] = []
    first_tile, all_pieces = 0, _pieces(trial, partitions)
    for index, bucket in enumerate(heavy):
        undivided = bool(trial.undivided[bucket])
        pieces = float(all_pieces[bucket])
        shares = trial.memory[bucket] / (task_memory / 4)
        rows, columns = groups[index] = _grid(pieces, shares, partitions, undivided=undivided)
        for tile in range(rows * columns):
            row, column = divmod(tile, columns)
            weight = 1 + np.sign(column - row) if undivided else 1
            tiles.append((weight * trial.seconds[bucket] / (rows * columns), first_tile + tile))
        first_tile += rows * columns

    tile_partitions = np.zeros(len(tiles), np.int64)
    loads = [(0.0, partition) for partition in range(partitions)]
    for seconds, tile in sorted(tiles, reverse=True):
        load, tile_partitions[tile] = loads[0]
        heapq.heapreplace(loads, (load + seconds, loads[0][1]))
    return routes_for(partitions, trial.names[heavy], groups, tile_partitions)


def groups_for_time(trial: Trial, partitions: int) -> Array:
    """By bucket, about how many groups `place_heavy_buckets` cuts it into for balance."""
    pieces = _pieces(trial, partitions)
    return np.where((trial.sampled_rows >= _TRUSTED_ROWS) & (pieces > 1), np.sqrt(2 * pieces), 1)


def find_hot_records(trial: Trial, routes: Routes) -> tuple[Array, int]:
    """The records whose copies must be dealt into parts for tiles to divide them, and the parts."""
    groups = int(routes.groups.max(initial=1))
    is_hot = (trial.sampled_copies >= _TRUSTED_ROWS) & (trial.copies >= _LEAST_HOT_COPIES)
    return trial.hashes[is_hot & (groups > 1)], 8 * groups


def _pieces(trial: Trial, partitions: int) -> Array:
    """By bucket, into how many pieces of equal work to cut it, for it to be spread evenly.

    Several for each share make up for wrong estimates. A bucket that is all the work needs none of
    that if its tiles come out even, and fewer tiles copy and index each record less often.
    """
    shares = trial.seconds / max(trial.seconds.sum(), 1e-9)
    is_even = (shares == 1) & trial.undivided & (isqrt(2 * partitions) ** 2 == 2 * partitions)
    pieces: Array = np.where(is_even, 1, _PIECES_PER_PARTITION) * partitions * shares
    return pieces


def _grid(
    pieces: float, memory_shares: Array, partitions: int, *, undivided: bool
) -> tuple[int, int]:
    """Rows and columns of tiles: `pieces` for time's sake, and more if a side is too large."""
    most = ceil(sqrt(8 * partitions))
    if undivided:
        by_time = ceil(sqrt(2 * pieces)) if pieces > 1 else 1
        # With more tiles than partitions, a partition would hold no fewer records.
        by_memory = min(ceil(memory_shares.sum()), ceil(sqrt(2 * partitions)))
        groups = min(max(by_time, by_memory), most)
        return groups, groups
    # Each side is copied once for each group of the other, so the larger side is cut more.
    left, right = np.maximum(memory_shares, 1e-12)
    rows = min(max(round(sqrt(pieces * left / right)), 1), max(ceil(pieces), 1))
    columns = ceil(pieces / rows)
    return max(rows, min(ceil(left), most)), max(columns, min(ceil(right), most))
