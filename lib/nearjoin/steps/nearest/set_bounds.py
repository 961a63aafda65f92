"""What an overlap says about the gain of two sets, and what a gain demands of their overlap."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from nearjoin.jit import Array, inlined
from nearjoin.measures.base import SetMeasure
from nearjoin.measures.bounds import (
    CONTAINMENT,
    COSINE,
    EDITS,
    HAMMING,
    JACCARD,
    OVERLAP,
    WEIGHTED_COSINE,
    Rule,
    score_of,
)
from nearjoin.measures.levenshtein import LevenshteinMeasure
from nearjoin.records.sets import Sets
from nearjoin.records.weighted import MASS_PER_WEIGHT

# See `TfidfMeasure` for how far the cosine of masses may be from the score.
_MASS_ERROR = 1 + 2 / MASS_PER_WEIGHT
# Covers float32 extents, the error of masses, and rounding.
_SLACK = 1 - 4 / MASS_PER_WEIGHT
_LAST_DECIMAL = 1e-12


class SetBounds(NamedTuple):
    rule: Rule  # only its kind counts
    gram_length: int
    sizes: Array
    extents: Array  # the sizes, or for a cosine their roots


def set_bounds(measure: SetMeasure, sets: Sets) -> SetBounds:
    is_cosine = measure.rule.kind in (COSINE, WEIGHTED_COSINE)
    extents = np.sqrt(sets.sizes) if is_cosine else sets.sizes
    gram_length = measure.gram_length if isinstance(measure, LevenshteinMeasure) else 1
    return SetBounds(measure.rule, gram_length, sets.sizes, extents.astype(np.float32))


@inlined
def greatest_gain(known: SetBounds, overlap: int, left: int, right: int) -> float:
    """Of sets of these sizes with at most this overlap. It never falls as the overlap grows."""
    kind, smaller = known.rule.kind, min(left, right)
    overlap = min(overlap, smaller)
    if kind == WEIGHTED_COSINE:
        return _MASS_ERROR * overlap / sqrt(float(left) * right) + _LAST_DECIMAL
    if kind == EDITS:
        # An edit spoils at most q of a text's q-grams.
        return float((overlap - max(left, right)) // known.gram_length)
    score = score_of(known.rule, overlap, left, right)
    return -score if kind == HAMMING else score


@inlined
def overlap_line(known: SetBounds, gain: float, size: int) -> tuple[float, float]:
    """(a, b): a left set reaches this gain only with an overlap of at least a + b * extent.

    This rejects most partners without a division.
    """
    kind = known.rule.kind
    if kind in (HAMMING, EDITS):
        spared = gain / 2 if kind == HAMMING else gain * known.gram_length
        return size / 2 + spared, _SLACK / 2
    gain = max(gain - _LAST_DECIMAL, 0.0) * _SLACK
    if kind in (COSINE, WEIGHTED_COSINE):
        return 0.0, gain * sqrt(size)
    if kind == OVERLAP:
        return gain, 0.0
    if kind == CONTAINMENT:
        return gain * size, 0.0
    # Braun-Blanquet is at most Dice.
    share = gain / (1 + gain) if kind == JACCARD else gain / 2
    return share * size, share
