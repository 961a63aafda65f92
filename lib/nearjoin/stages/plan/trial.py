"""A trial of a filter on a sample, scaled up to the whole input.

The figures only choose the filter and balance the work. No pair depends on them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearjoin.filters.base import (
    BOTH,
    CLOSE,
    FINELY_REJECTED,
    INDEXED,
    RIGHT,
    SLICE_STEPS,
    SLICED,
    SPLIT,
    TESTED,
    VERIFIED,
    Buckets,
    Prices,
)
from nearjoin.filters.buckets.costs import INDEX_SECONDS, STEP_SECONDS
from nearjoin.filters.buckets.splitting import SPLIT_SECONDS
from nearjoin.jit import Array, offsets_of
from nearjoin.measures.base import Matches
from nearjoin.records.screens import FINE_TEST
from nearjoin.steps.pairs import row_pairs
from nearjoin.steps.partition import Partition, assemble
from nearjoin.steps.plan import PER_ENTRY, Plan
from nearjoin.steps.search_partition import search_of
from nearjoin.steps.shuffle_blocks import ShuffleBlock

# Larger buckets are thinned so that about this many pairs are tested in all.
_MOST_TESTS = 3_000_000
_LEAST_BUCKET = 32
# The records with the most copies are never thinned out, as a few may make most of the pairs.
_MOST_COPIED = 16

# Seconds of one core, from profiles.
_CLOSE = 50e-9
_SWEPT_ENTRY = 150e-9
ROW_OUT = 400e-9


class Sample(NamedTuple):
    """Rows drawn independently, each with chance `rate`."""

    rows: pa.Table
    rate: float
    is_whole: bool = False


class Drawn(NamedTuple):
    """A sample's comparable rows."""

    shuffle_block: ShuffleBlock
    rate: float
    memory: float  # of a usual record


@dataclass(frozen=True)
class Trial:
    # By bucket, for those in which the sample has a pair.
    names: Array
    undivided: Array  # whether its entries have the role BOTH
    sampled_rows: Array
    seconds: Array
    memory: Array  # [bucket, side]
    # In all.
    pairs: float
    candidates: float
    stray_copies: float  # how often a key pre-pass would send a byte for the sake of unrelated rows
    search_seconds: float  # without writing the pairs
    matching_seconds: float  # the part of those that goes to scoring the qualifying pairs
    # By distinct record of the sample.
    hashes: Array
    sampled_copies: Array
    copies: Array


def run_trial(
    plan: Plan, drawn: list[Drawn], prices: Prices, *, lists_pairs: bool, for_prepass: bool
) -> Trial:
    """`plan` has one partition. `lists_pairs` says whether every pair of rows will be written."""
    partition = assemble(plan, 0, [side.shuffle_block for side in drawn])
    buckets, copies = partition.buckets, partition.members.lengths
    rates = np.array([drawn[0].rate, drawn[-1].rate])
    sizes = np.diff(buckets.offsets)
    bucket_of_entry = np.repeat(np.arange(len(sizes)), sizes)
    is_certain = np.zeros(len(copies), np.bool_)
    is_certain[np.argsort(-copies, kind="stable")[:_MOST_COPIED]] = True
    is_certain &= copies > 2
    thinned, share = _thin(buckets, bucket_of_entry, is_certain)
    scales = 1 / (share * np.sqrt(rates.prod()))
    search = search_of(plan, partition)._replace(buckets=thinned, scales=scales)

    pairs, matched = np.zeros(len(sizes)), np.zeros(len(sizes))
    for found in plan.filter.search(search):
        matches = Matches(found.left, found.right, found.score)
        left, right = (np.where(is_certain[end], 1, share[found.bucket]) for end in found[:2])
        # A record meets itself whenever it is kept, not only when two are.
        kept = np.where(found.left == found.right, left, left * right)
        np.add.at(pairs, found.bucket, row_pairs(copies, matches, directed=False) / kept)
        np.add.at(matched, found.bucket, 1)
    pairs /= rates.prod()
    work = search.work * (scales**2)[:, None]
    growth = scales if plan.only_a_forest else scales**2
    if plan.only_a_forest:
        # A match joins two trees, so these grow only with the entries. So do the skips.
        linear = (scales - scales**2)[:, None] * np.stack([search.work[:, CLOSE], matched], axis=1)
        work[:, [TESTED, CLOSE, VERIFIED]] += linear[:, [0, 0, 1]]
        work[:, TESTED] *= search.work[:, TESTED] > 0  # Bit slices skip nothing.

    side_of_entry = 2 * bucket_of_entry + (buckets.role == RIGHT)
    rows = np.bincount(side_of_entry, copies[buckets.record], 2 * len(sizes)).reshape(-1, 2)
    seconds = (
        prices.test * work[:, TESTED]
        + STEP_SECONDS * work[:, SLICE_STEPS]
        + INDEX_SECONDS * search.work[:, INDEXED] * scales
        + FINE_TEST * work[:, FINELY_REJECTED]
        + _CLOSE * work[:, CLOSE]
        + prices.verification * work[:, VERIFIED]
        + (SPLIT_SECONDS + _SWEPT_ENTRY) * search.work[:, SPLIT] * scales
        + _SWEPT_ENTRY * (rows / rates).sum(axis=1)
    )
    return Trial(
        names=partition.names,
        undivided=buckets.role[buckets.offsets[:-1]] == BOTH,
        sampled_rows=rows.sum(axis=1),
        seconds=seconds + ROW_OUT * pairs * lists_pairs,
        memory=rows / rates * [drawn[0].memory + PER_ENTRY, drawn[-1].memory + PER_ENTRY],
        pairs=float(pairs.sum()),
        candidates=float(_tested(search.work) @ scales**2),
        stray_copies=_stray_copies(partition, search.work) if for_prepass else 0,
        search_seconds=float(seconds.sum()),
        matching_seconds=(_CLOSE + prices.verification) * float(matched @ growth),
        hashes=partition.hashes,
        sampled_copies=copies,
        copies=copies / rates.min(),
    )


def _tested(work: Array) -> Array:
    pairs: Array = work[:, TESTED] + work[:, SLICED]
    return pairs


def _stray_copies(partition: Partition, work: Array) -> float:
    """Take the key pre-pass of those buckets in which some pair failed the cheapest test."""
    offsets, record = partition.buckets.offsets, partition.buckets.record.astype(np.int64)
    sizes, weights = np.diff(offsets), partition.records.footprints
    leader = np.repeat(record[offsets[:-1]], sizes)
    has_strays = np.repeat(_tested(work) > work[:, CLOSE], sizes)
    memberships = np.unique((record << 32 | leader)[has_strays])
    return float(weights[memberships >> 32].sum() / max(weights.sum(), 1))


def _thin(buckets: Buckets, bucket_of_entry: Array, is_certain: Array) -> tuple[Buckets, Array]:
    """Keep a random share of each large bucket, and give the shares."""
    sizes = np.diff(buckets.offsets)
    largest = max(int(sizes.max(initial=0)), _LEAST_BUCKET)
    while largest > _LEAST_BUCKET and (np.minimum(sizes, largest) ** 2).sum() > 2 * _MOST_TESTS:
        largest = int(largest / 1.5)
    share = np.minimum(largest / sizes, 1)
    kept = np.random.default_rng(0).random(len(bucket_of_entry)) < share[bucket_of_entry]
    kept |= is_certain[buckets.record]
    offsets = offsets_of(kept)[buckets.offsets]
    return Buckets(offsets, buckets.record[kept], buckets.state[kept], buckets.role[kept]), share
