"""The search of buckets of vectors, which every vector family shares.

A bucket is sorted by one number, so that each block of probes meets only a window of the stored
records. Pairs in the window are screened in tiles by a few features, then one by one by all the
features, and those that pass are scored in float64.
"""

from collections.abc import Iterator
from math import isnan
from typing import NamedTuple, cast

import numpy as np

from nearjoin.filters.base import (
    BOTH,
    CLOSE,
    FINELY_REJECTED,
    RIGHT,
    TESTED,
    VERIFIED,
    Buckets,
    Found,
    Owner,
    Prices,
    Search,
    empty_found,
    first_found,
    report,
)
from nearjoin.filters.buckets.tile_products import BLOCK, GROUP, LANES, SIGNS, screen_tile
from nearjoin.filters.buckets.tiles import NEVER, Screened, passes_finely, screened
from nearjoin.jit import Array, aligned_zeros, inlined, kernel
from nearjoin.jit.bits import prefetch, prefetch_at, trailing_zeros, without_lowest_one
from nearjoin.jit.forest import root_of, unite
from nearjoin.jit.grouping import group_by_number
from nearjoin.measures.vector import VectorJudge, VectorMeasure
from nearjoin.records.encoding import Records
from nearjoin.records.screens import verification_seconds
from nearjoin.records.vectors import Vectors


class _Sweep(NamedTuple):
    screened: Screened
    buckets: Buckets  # each with its LEFT entries first, and ascending in `lead` within a role
    stored_from: Array  # by bucket: the first entry that is stored in tiles
    repeated: Array
    forest: Array
    work: Array
    tiles: Array  # [tile, word, lane]
    connected: Array  # by tile: whether its records are known to be in one tree
    probes: Array  # [as they are or mirrored, tile, word, lane]
    hits: Array  # for each GROUP of the probes, a bit for each pair with the current tile
    waiting: Array  # [hit, (entry, stored entry)]
    found: Found


def vector_prices(measure: VectorMeasure, records: Records, key_seconds: float) -> Prices:
    test = cast(Vectors, records).screen.coarse_seconds
    return Prices(key_seconds, test, verification_seconds(measure.geometry, sum(measure.widths)))


def search_vectors(
    search: Search, measure: VectorMeasure, owner: Owner, signs: Array | None = None
) -> Iterator[Found]:
    """`signs`, if given, take the place of the coarse features: [record, words and then a bias]."""
    outline, given = screened(cast(Vectors, search.records)), search.buckets
    outline = outline if signs is None else outline._replace(coarse=signs[None], form=SIGNS)
    sizes, width = np.diff(given.offsets), outline.coarse.shape[2]
    ranks = np.empty(len(outline.lead), np.int32)
    ranks[np.argsort(outline.lead)] = np.arange(len(ranks))
    by_lead = group_by_number(ranks[given.record], len(ranks))[1]
    halves = 2 * np.repeat(np.arange(len(sizes), dtype=np.int32), sizes) + (given.role >= RIGHT)
    ends, places = group_by_number(halves[by_lead], 2 * len(sizes))
    order = by_lead[places]

    tiles = int(sizes.max(initial=0)) // LANES + 1
    found = empty_found(search.batch_size + 2 * BLOCK * LANES)
    state = _Sweep(
        outline,
        Buckets(given.offsets, *(column[order] for column in given[1:])),
        ends[1::2].copy(),
        search.repeated,
        search.forest,
        search.work,
        aligned_zeros((tiles, width, LANES), np.int32),
        np.zeros(tiles, np.bool_),
        aligned_zeros((len(outline.coarse), BLOCK // LANES, width, LANES), np.int32),
        np.zeros(BLOCK // GROUP, np.int64),
        np.empty((BLOCK * LANES, 2), np.int64),
        found,
    )
    judge, cursor = measure.judge(search.records), np.array([0, 0, -1])
    while cursor[0] < len(sizes):
        if count := _sweep(state, judge, owner, cursor, search.batch_size):
            yield first_found(found, count)


@kernel
def _sweep(state: _Sweep, judge: VectorJudge, owner: Owner, cursor: Array, batch_size: int) -> int:
    """Go on from the cursor (bucket, block of probes, tile or -1) until a batch is found."""
    buckets, outline, forest = state.buckets, state.screened, state.forest
    count, first_block, first_tile = 0, cursor[1], cursor[2]
    for bucket in range(cursor[0], len(state.stored_from)):
        start, middle, stop = (
            buckets.offsets[bucket],
            state.stored_from[bucket],
            buckets.offsets[bucket + 1],
        )
        if middle == stop:
            continue
        undivided = buckets.role[middle] == BOTH
        probes_stop = stop if undivided else middle
        if first_tile < 0 and start < probes_stop:
            _fill_tiles(state.tiles, outline.coarse[0], buckets.record[middle:stop])
            for tile in range((stop - middle + LANES - 1) // LANES):
                state.connected[tile] = False
        for block in range(first_block, (probes_stop - start + BLOCK - 1) // BLOCK):
            first = start + block * BLOCK
            last = min(first + BLOCK, probes_stop) - 1
            floor = min(outline.floor[buckets.record[first]], outline.floor[buckets.record[last]])
            low = _first_beyond(state, middle, stop, floor, False)
            high = last + 1
            if not undivided:
                high = _first_beyond(
                    state, middle, stop, outline.ceiling[buckets.record[last]], True
                )
            if low >= high:
                first_tile = -1
                continue
            for mirror in range(len(state.probes)):
                _fill_tiles(
                    state.probes[mirror], outline.coarse[mirror], buckets.record[first : last + 1]
                )
            block_connected, waiting = False, 0
            tiles_stop = (high - middle + LANES - 1) // LANES
            # A tile's hits wait while the next is screened, so that their rows have time to load.
            for tile in range(max((low - middle) // LANES, first_tile), tiles_stop + 1):
                stored, passed, is_full = middle + tile * LANES, 0, count >= batch_size
                if not (is_full or tile == tiles_stop) and not (
                    block_connected
                    and state.connected[tile]
                    and _in_one_tree(state, first, stored, stored + 1)
                ):
                    pairs = (last + 1 - first) * (min(stored + LANES, stop) - stored)
                    state.work[bucket, TESTED] += pairs >> (undivided and stored >= first)
                    for mirror in range(len(state.probes)):
                        probes, tiled, form = state.probes[mirror], state.tiles[tile], outline.form
                        passed |= screen_tile(probes, last + 1 - first, tiled, form, state.hits)
                for hit in range(waiting):
                    entry, other = state.waiting[hit, 0], state.waiting[hit, 1]
                    count = _settle(state, judge, owner, bucket, entry, other, count)
                if waiting and len(forest):
                    block_connected = block_connected or _in_one_tree(state, first, first, last + 1)
                    state.connected[tile - 1] = _in_one_tree(
                        state, stored - LANES, stored - LANES, min(stored, stop)
                    )
                if is_full:
                    cursor[0], cursor[1], cursor[2] = bucket, block, tile
                    return count
                waiting = _list_hits(state, judge, first, stored, passed)
            first_tile = -1
        first_block, first_tile = 0, -1
    cursor[0] = len(state.stored_from)
    return count


@inlined
def _list_hits(state: _Sweep, judge: VectorJudge, first: int, stored: int, groups: int) -> int:
    """Move them to `waiting`, and start to load their stored records."""
    count = 0
    while groups:
        group, groups = trailing_zeros(groups), without_lowest_one(groups)
        hits, state.hits[group] = state.hits[group], 0
        while hits:
            probe, lane = divmod(GROUP * LANES * group + trailing_zeros(hits), LANES)
            state.waiting[count, 0], state.waiting[count, 1] = first + probe, stored + lane
            hits, count = without_lowest_one(hits), count + 1
            if count <= LANES:
                record = state.buckets.record[stored + lane]
                fine = state.screened.fine[0, record]
                prefetch(fine)
                prefetch_at(fine, len(fine) - 1)
                judge.expect(record)
    return count


@inlined
def _settle(
    state: _Sweep, judge: VectorJudge, owner: Owner, bucket: int, entry: int, other: int, count: int
) -> int:
    """Decide on a pair that passed the coarse screen."""
    buckets, forest = state.buckets, state.forest
    left, right = buckets.record[entry], buckets.record[other]
    if buckets.role[entry] == BOTH and (
        other > entry or (other == entry and not state.repeated[left])
    ):
        return count
    if len(forest) and root_of(forest, left) == root_of(forest, right):
        return count
    if not passes_finely(state.screened, left, right):
        state.work[bucket, FINELY_REJECTED] += 1
        return count
    if not len(forest) and not owner.owns(left, buckets.state[entry], right, buckets.state[other]):
        state.work[bucket, CLOSE] += 1
        return count
    state.work[bucket, VERIFIED] += 1
    score = judge.compare(left, right)
    if len(forest) and not isnan(score):
        unite(forest, left, right)
    return report(state.found, count, left, right, score, bucket)


@inlined
def _fill_tiles(tiles: Array, rows: Array, records: Array) -> None:
    """The lanes that are left over in the last tile pass with no record."""
    bias = tiles.shape[1] - 1
    for place in range((len(records) + LANES - 1) // LANES * LANES):
        (tile, lane), is_used = divmod(place, LANES), place < len(records)
        row = rows[records[min(place, len(records) - 1)]]
        for word in range(bias):
            tiles[tile, word, lane] = row[word] * is_used
        tiles[tile, bias, lane] = row[bias] if is_used else NEVER


@inlined
def _first_beyond(state: _Sweep, low: int, high: int, limit: float, strictly: bool) -> int:
    while low < high:
        middle = (low + high) >> 1
        lead = state.screened.lead[state.buckets.record[middle]]
        if lead > limit or (lead == limit and not strictly):
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def _in_one_tree(state: _Sweep, entry: int, start: int, stop: int) -> bool:
    """Whether the entries from `start` to `stop` are all connected to `entry`."""
    root = root_of(state.forest, state.buckets.record[entry])
    while start < stop and root_of(state.forest, state.buckets.record[start]) == root:
        start += 1
    return start == stop
