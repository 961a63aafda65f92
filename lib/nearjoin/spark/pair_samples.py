"""A histogram of scores and a bounded sample of pairs, in one pass.

Rows go by a key, the hash of their id, which has one type and width whatever the ids are.
"""

from collections import Counter
from decimal import Decimal
from math import floor
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nearjoin.measures.catalogue import UNBOUNDED, Criterion

_MOST_BINS = 30
_DRAWS_PER_BIN = 64
# Without it 0.58 / 0.02 would fall just short of its bin.
_NUDGE = 1e-9
_COUNTING = ("overlap", "hamming", "levenshtein")


class KeyedPair(NamedTuple):
    left: int
    right: int
    score: float | None


class Histogram(NamedTuple):
    """Bin number i holds the scores from i * step up to the next bin's."""

    step: Decimal
    first: int
    counts: list[int]


def survey_pairs(pairs: DataFrame, criterion: Criterion) -> tuple[Histogram, list[KeyedPair]]:
    """Count all of `pairs`, and draw some from each bin, so that rare scores are shown too."""
    score = F.col("score")
    pairs = pairs.where(F.abs(score) < float("inf"))
    largest = pairs.agg(F.max(score)).collect()[0][0] if criterion.measure in UNBOUNDED else None
    step, bins = _bins(criterion, largest)
    keyed = pairs.select(
        F.xxhash64("left_id").alias("left"), F.xxhash64("right_id").alias("right"), score
    ).withColumn("draw", F.xxhash64("left", "right"))
    groups = keyed.groupBy(
        F.floor(score / float(step) + _NUDGE).alias("bin"), F.pmod("draw", F.lit(_DRAWS_PER_BIN))
    ).agg(F.count("*"), *(F.min_by(name, "draw") for name in KeyedPair._fields))
    counts: Counter[int] = Counter()
    drawn = []
    for number, _, count, *pair in groups.collect():
        counts[number] += count
        drawn.append(KeyedPair(*pair))
    return _histogram(step, bins, counts), sorted(drawn)


def histogram_of(scores: list[float], criterion: Criterion) -> Histogram:
    scores = [score for score in scores if abs(score) < float("inf")]
    step, bins = _bins(criterion, max(scores, default=None))
    return _histogram(step, bins, Counter(_bin_of(score, step) for score in scores))


def _bins(criterion: Criterion, largest: float | None) -> tuple[Decimal, range]:
    """A round step, and the bins from the limit to the best score there can be."""
    limit = float(criterion.limit)
    low, high = (0.0, limit) if criterion.is_distance else (limit, 1.0)
    if criterion.measure in UNBOUNDED:
        high = limit if largest is None else largest
    # Finer bins than this would be numbered beyond what a float can tell apart.
    span = max(high - low, abs(high) * 1e-4) or 1.0
    least = Decimal(span) / _MOST_BINS
    if criterion.measure in _COUNTING:
        least = max(least, Decimal(1))
    steps = (Decimal(digit).scaleb(least.adjusted()) for digit in (1, 2, 5, 10))
    step = next(step for step in steps if step >= least)
    return step, range(_bin_of(low, step), _bin_of(max(low, high), step) + 1)


def _bin_of(score: float, step: Decimal) -> int:
    return floor(score / float(step) + _NUDGE)


def _histogram(step: Decimal, bins: range, counts: Counter[int]) -> Histogram:
    totals = [0] * len(bins)
    for number, count in counts.items():
        # Rounding can put a score a hair outside its range.
        totals[min(max(number - bins.start, 0), len(bins) - 1)] += count
    return Histogram(step, bins.start, totals)
