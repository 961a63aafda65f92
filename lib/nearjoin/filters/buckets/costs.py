"""What it costs to search a bucket of sets, by a sweep or by bit slices, whichever is cheaper."""

from typing import NamedTuple, cast

import numpy as np

from nearjoin.filters.base import LEFT, RIGHT, Search
from nearjoin.filters.buckets.layer import Layer
from nearjoin.filters.buckets.miss_counts import LANES, MOST_MISSES
from nearjoin.filters.buckets.sketch import (
    EQUAL_NEED,
    OWN_SIZE,
    OWN_WORDS,
    Outline,
    may_overlap,
    sketch_seconds,
)
from nearjoin.jit import Array, kernel
from nearjoin.records.sets import Sets

# Seconds of one core, from profiles. A step is one token against one lane.
STEP_SECONDS, INDEX_SECONDS = 0.7e-9 / LANES, 3.5e-9
# In steps: what a probe costs each lane besides its tokens, and a lane that is left at the end.
PROBE_STEPS, SURVIVOR_STEPS = 24, 24 * LANES
# No smaller bucket is worth an estimate.
LARGE_BUCKET = 200
_SAMPLED_PAIRS = 32
# The columns of an estimate.
_SWEEP_SECONDS, _STEPS, _TOKENS, _LARGEST, _CLOSE_SHARE = range(5)


class Costs(NamedTuple):
    """By bucket."""

    seconds: Array
    is_sliced: Array


def large_buckets(search: Search, layer: Layer) -> Array:
    sizes = np.diff(layer.buckets.offsets) * search.scales[layer.origin]
    return np.flatnonzero((sizes >= LARGE_BUCKET) & (layer.origin >= 0))


def costs_of(search: Search, outline: Outline, layer: Layer, chosen: Array) -> Costs:
    estimates, scales = np.zeros((len(chosen), 5)), search.scales[layer.origin[chosen]]
    if len(chosen):
        _estimate(outline, layer, chosen, estimates)
    swept = estimates[:, _SWEEP_SECONDS] * scales**2
    sliced = STEP_SECONDS * estimates[:, _STEPS] * scales**2
    sliced += INDEX_SECONDS * estimates[:, _TOKENS] * scales
    # Slices count tokens, not masses. And only a sweep skips whole runs of connected near copies.
    is_sliced = (sliced < 0.8 * swept) & (estimates[:, _LARGEST] <= MOST_MISSES // 2)
    is_sliced &= not len(cast(Sets, search.records).masses)
    is_sliced &= estimates[:, _CLOSE_SHARE] * len(search.forest[:1]) < 0.25
    return Costs(np.where(is_sliced, sliced, swept), is_sliced)


@kernel
def _estimate(outline: Outline, layer: Layer, chosen: Array, estimates: Array) -> None:
    """Count the pairs of an entry with the active ones before it that it has room for."""
    buckets = layer.buckets
    for index in range(len(chosen)):
        first, stop = buckets.offsets[chosen[index]], buckets.offsets[chosen[index] + 1]
        lefts = rights = need_sum = 0
        estimate, gap = estimates[index], (stop - first) // _SAMPLED_PAIRS + 1
        for entry in range(first, stop):
            row, role = outline.rows[buckets.record[entry]], buckets.role[entry]
            across = lefts if role != LEFT else rights
            # With less room than the active entries need on average, it meets few of them.
            reach = 1.0 if layer.room[entry] * (lefts + rights) >= need_sum else 0.2
            estimate[_SWEEP_SECONDS] += across * reach * sketch_seconds(row[OWN_WORDS])
            estimate[_STEPS] += across * (PROBE_STEPS + 8 + (row[OWN_SIZE] - row[EQUAL_NEED])) / 2
            estimate[_TOKENS] += row[OWN_SIZE] + 8
            estimate[_LARGEST] = row[OWN_SIZE]
            if layer.room[entry] >= row[EQUAL_NEED]:
                rights += role == RIGHT
                lefts += role != RIGHT
                need_sum += row[EQUAL_NEED]
        for entry in range(first + gap, stop, gap):
            record, other = buckets.record[entry - gap], buckets.record[entry]
            is_close = may_overlap(outline, record, other, outline.rows[record, EQUAL_NEED])
            estimate[_CLOSE_SHARE] += is_close * gap / (stop - first)
