"""A histogram of scores and a bounded sample of pairs, in one pass."""

from collections import Counter
from dataclasses import replace
from decimal import Decimal
from math import floor, inf
from typing import NamedTuple

from nearjoin.engines import expressions
from nearjoin.engines.base import Table
from nearjoin.engines.expressions import Aggregate, col, count, greatest, least, xxhash64
from nearjoin.measures.catalogue import UNBOUNDED, Criterion
from nearjoin.stages.evaluate.removals import KeyedPair

_MOST_BINS = 30
_DRAWS_PER_BIN = 64
# Without it 0.58 / 0.02 would fall just short of its bin.
_NUDGE = 1e-9
_COUNTING = ("overlap", "hamming", "levenshtein")


class Histogram(NamedTuple):
    """Bin number i holds the scores from i * step up to the next bin's."""

    step: Decimal
    first: int
    counts: list[int]


def sample_pairs(
    pairs: Table, criterion: Criterion, one_in: int
) -> tuple[Histogram, list[KeyedPair]]:
    """Count one in so many pairs, and draw some from each bin, so that rare scores are shown."""
    score = col("score")
    if one_in > 1:
        pairs = pairs.where((xxhash64(col("left_id"), col("right_id")) % one_in).equals(0))
    pairs = pairs.where((score > -inf) & (score < inf))
    if not criterion.has_limit:
        worst = pairs.summarise(n=(greatest if criterion.is_distance else least)(score))["n"]
        criterion = replace(criterion, limit=Decimal(worst or 0))
    largest = pairs.summarise(n=greatest(score))["n"] if criterion.measure in UNBOUNDED else None
    step, bins = _bins(criterion, largest)
    keyed = pairs.select("score", left=xxhash64(col("left_id")), right=xxhash64(col("right_id")))
    keyed, draw = keyed.with_columns(draw=xxhash64(col("left"), col("right"))), col("draw")
    place = expressions.floor(score / float(step) + _NUDGE)
    keyed = keyed.with_columns(slot=place * _DRAWS_PER_BIN + draw % _DRAWS_PER_BIN)
    firsts = {name: Aggregate("min_by", col(name), draw) for name in KeyedPair._fields}
    groups = keyed.aggregate(["slot"], pairs=count(), **firsts).collect().to_pydict()
    counts: Counter[int] = Counter()
    drawn = []
    for slot, size, *pair in zip(*groups.values(), strict=True):
        counts[slot // _DRAWS_PER_BIN] += size
        drawn.append(KeyedPair(*pair))
    return _histogram(step, bins, counts), sorted(drawn)


def histogram_of(scores: list[float], criterion: Criterion) -> Histogram:
    scores = [score for score in scores if abs(score) < inf]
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
    for number, size in counts.items():
        # Rounding can put a score a hair outside its range.
        totals[min(max(number - bins.start, 0), len(bins) - 1)] += size
    return Histogram(step, bins.start, totals)
