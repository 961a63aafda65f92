"""How many cells a job needs, and where its heavy buckets go."""

import heapq
from math import ceil, sqrt

import numpy as np

from nearjoin.jit import Array
from nearjoin.plan.routing import Routes, routes_for
from nearjoin.plan.trial import Trial

# A Python task costs tens of milliseconds, and a long one costs much when it is retried.
_SHORTEST_TASK, _LONGEST_TASK = 0.15, 120.0
# Estimates are rough, so cells are planned to fill only this share of a task's memory.
_MEMORY_SHARE = 0.7
MOST_CELLS = 1 << 17
# With fewer sampled rows than this, a bucket's estimate is mostly noise.
_TRUSTED_ROWS = 8
_MOST_PLACED = 1 << 15
_SMALLEST_CROWD = 1000
_PIECES_PER_CELL = 4


def count_cells(
    seconds: float, cores: int, task_memory: int, memory: Array, entry_memory: Array, keys: Array
) -> int:
    """The fewest cells that use the cores and fit in memory; each more copies records again.

    The arrays describe kinds of record: the memory of all of a kind, and the keys of each one.
    """
    cells = max(min(cores, int(seconds / _SHORTEST_TASK)), ceil(seconds / _LONGEST_TASK), 1)
    while cells < MOST_CELLS:
        if cells > cores:
            cells += -cells % cores
        chance_in_cell = 1 - (1 - 1 / cells) ** keys
        if memory @ chance_in_cell + entry_memory.sum() / cells <= _MEMORY_SHARE * task_memory:
            break
        cells = ceil(cells * 1.2)
    return min(cells, MOST_CELLS)


def place_heavy_buckets(trial: Trial, cells: int, task_memory: int) -> Routes:
    """Cut the heaviest buckets into tiles, and give each tile to the least loaded cell."""
    fair_seconds = max(trial.seconds.sum() / cells, 1e-9)
    too_large = trial.memory.sum(axis=1) > task_memory / 4
    heavy = np.flatnonzero(
        (trial.sampled_rows >= _TRUSTED_ROWS) & ((trial.seconds > fair_seconds / 256) | too_large)
    )
    heavy = heavy[np.argsort(-trial.seconds[heavy], kind="stable")][: _MOST_PLACED * (cells > 1)]

    groups = np.ones((len(heavy), 2), np.int64)
    tiles: list[tuple[float, int]] = []
    first_tile = 0
    for index, bucket in enumerate(heavy):
        undivided = bool(trial.undivided[bucket])
        pieces = _PIECES_PER_CELL * trial.seconds[bucket] / fair_seconds
        shares = trial.memory[bucket] / (task_memory / 4)
        rows, columns = groups[index] = _grid(pieces, shares, cells, undivided=undivided)
        for tile in range(rows * columns):
            row, column = divmod(tile, columns)
            weight = 1 + np.sign(column - row) if undivided else 1
            tiles.append((weight * trial.seconds[bucket] / (rows * columns), first_tile + tile))
        first_tile += rows * columns

    tile_cells = np.zeros(len(tiles), np.int64)
    loads = [(0.0, cell) for cell in range(cells)]
    for seconds, tile in sorted(tiles, reverse=True):
        load, tile_cells[tile] = loads[0]
        heapq.heapreplace(loads, (load + seconds, loads[0][1]))
    return routes_for(cells, trial.names[heavy], groups, tile_cells)


def groups_for_time(trial: Trial, cells: int) -> Array:
    """By bucket, about how many groups `place_heavy_buckets` cuts it into to balance the cells."""
    pieces = _PIECES_PER_CELL * cells * trial.seconds / max(trial.seconds.sum(), 1e-9)
    return np.where((trial.sampled_rows >= _TRUSTED_ROWS) & (pieces > 1), np.sqrt(2 * pieces), 1)


def find_crowds(trial: Trial, routes: Routes) -> tuple[Array, int]:
    """The records whose copies must be dealt into parts for tiles to divide them, and the parts."""
    groups = int(routes.groups.max(initial=1))
    crowded = (trial.sampled_copies >= _TRUSTED_ROWS) & (trial.copies >= _SMALLEST_CROWD)
    return trial.hashes[crowded & (groups > 1)], 8 * groups


def _grid(pieces: float, memory_shares: Array, cells: int, *, undivided: bool) -> tuple[int, int]:
    """Rows and columns of tiles: `pieces` for time's sake, and more if a side is too large."""
    most = ceil(sqrt(8 * cells))
    if undivided:
        by_time = ceil(sqrt(2 * pieces)) if pieces > 1 else 1
        groups = min(max(by_time, ceil(memory_shares.sum())), most)
        return groups, groups
    # Each side is copied once for each group of the other, so the larger side is cut more.
    left, right = np.maximum(memory_shares, 1e-12)
    rows = min(max(round(sqrt(pieces * left / right)), 1), max(ceil(pieces), 1))
    columns = ceil(pieces / rows)
    return max(rows, min(ceil(left), most)), max(columns, min(ceil(right), most))
