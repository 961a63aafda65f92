"""The aggregates and bounded samples that a report shows, fetched in a few passes."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nearjoin.engines.base import Table, ascending
from nearjoin.engines.expressions import col, count, lit, xxhash64
from nearjoin.measures.catalogue import Criterion
from nearjoin.report.excerpts import Excerpt, fetch_excerpts, kind_of
from nearjoin.report.inputs import ReportInputs
from nearjoin.report.pair_samples import Histogram, histogram_of, sample_pairs
from nearjoin.stages.evaluate.removals import KeyedPair
from nearjoin.stages.resolve.clusters import IS_REMOVED

_NEAR_PAIRS, _OTHER_PAIRS, _CHAINED_PAIRS = 10, 6, 5
_CLUSTERS, _MEMBERS = 6, 5
# To count more would add much to the time of a join, and hardly change a bar.
MOST_COUNTED_PAIRS = 250_000


class PairSample(NamedTuple):
    histogram: Histogram | None  # None if the pairs were not scored
    near: list[KeyedPair]  # the closest to the limit first
    others: list[KeyedPair]  # over the rest of the range
    chained: list[KeyedPair]  # that do not meet the limit
    drawn: int | None = None  # how many the histogram rests on, unless on all
    one_in: int = 1  # of the pairs, in the histogram


class Cluster(NamedTuple):
    size: int
    survivor: int
    members: list[int]  # some of the others


@dataclass
class Findings:
    kind: str  # text, set, bits or vector
    pairs: PairSample | None = None
    removals: PairSample | None = None
    # How many clusters have a size above 2 ** (i - 1) and up to 2 ** i, and their rows.
    sizes: dict[int, tuple[int, int]] | None = None
    largest: list[Cluster] = field(default_factory=list)
    excerpts: list[dict[int, Excerpt]] = field(default_factory=list)  # for each input, by key
    earlier_rows: int = 0
    learned: dict[str, Any] | None = None


def gather_findings(given: ReportInputs, pair_count: int = 0) -> Findings:
    rows, criterion = [side.rows for side in given.prepared.sides], given.prepared.options.criterion
    found = Findings(kind_of(given.prepared.encoder, rows[0]), earlier_rows=given.earlier_rows)
    keys: list[set[int]] = [set() for _ in rows]
    if given.pairs is not None:
        one_in = 1 << (pair_count // MOST_COUNTED_PAIRS).bit_length()
        histogram, drawn = sample_pairs(given.pairs, criterion, one_in)
        found.pairs = PairSample(histogram, *choose_pairs(drawn, criterion), [], one_in=one_in)
    if given.members is not None:
        keyed = {"key": xxhash64(col("id")), "survivor": xxhash64(col("survivor_id"))}
        found.sizes, found.largest = _measure_clusters(given.members.select(**keyed))
        if given.removals is None:
            some = (
                given.members.where(IS_REMOVED).select(**keyed).top(_NEAR_PAIRS, ascending("key"))
            )
            unscored = [
                KeyedPair(row["key"], row["survivor"], None) for row in some.collect().to_pylist()
            ]
            found.removals = PairSample(None, [], unscored, [])
        else:
            found.removals = _describe_removals(given.removals(), criterion)
        keys[0].update(key for each in found.largest for key in (each.survivor, *each.members))
    for sample, right_keys in ((found.pairs, keys[-1]), (found.removals, keys[0])):
        for pair in (*sample.near, *sample.others, *sample.chained) if sample else ():
            keys[0].add(pair.left)
            right_keys.add(pair.right)
    found.excerpts = fetch_excerpts(rows, keys, found.kind)
    if given.learned is not None:
        from nearjoin.report.learned import describe_learning

        found.learned = describe_learning(given.learned)
    return found


def choose_pairs(
    drawn: list[KeyedPair], criterion: Criterion
) -> tuple[list[KeyedPair], list[KeyedPair]]:
    """Those nearest to the limit, and some at even steps from there to the best."""
    scored = (pair for pair in drawn if pair.score is not None)
    ranked = sorted(scored, key=lambda pair: pair.score or 0, reverse=criterion.is_distance)
    near, rest = ranked[:_NEAR_PAIRS], ranked[_NEAR_PAIRS:]
    places = {(len(rest) * step - 1) // _OTHER_PAIRS for step in range(1, _OTHER_PAIRS + 1)}
    return near, [rest[place] for place in sorted(places)] if rest else []


def _describe_removals(drawn: list[KeyedPair], criterion: Criterion) -> PairSample:
    scores = [pair.score for pair in drawn if pair.score is not None]
    chained = [pair for pair in drawn if pair.score is None][:_CHAINED_PAIRS]
    near, others = choose_pairs(drawn, criterion)
    return PairSample(histogram_of(scores, criterion), near, others, chained, len(drawn))


def _measure_clusters(keyed: Table) -> tuple[dict[int, tuple[int, int]], list[Cluster]]:
    sizes = keyed.aggregate(["survivor"], size=count()).where(col("size") > 1)
    top = sizes.top(_CLUSTERS, [("size", "descending"), *ascending("survivor")])
    by_size = sizes.aggregate(["size"], number=count()).with_columns(is_top=lit(False))
    # One action for both, so that on Spark they share the shuffle.
    rows = by_size.union(top.select("size", "survivor", is_top=lit(True))).collect().to_pydict()
    bands: dict[int, tuple[int, int]] = {}
    largest: dict[int, Cluster] = {}
    for size, number, is_top in zip(*rows.values(), strict=True):
        if is_top:
            largest[number] = Cluster(size, number, [])
        else:
            clusters, members = bands.get(band := (size - 1).bit_length(), (0, 0))
            bands[band] = clusters + number, members + number * size
    if largest:
        survivor = col("survivor")
        others = keyed.where(survivor.is_in(list(largest)) & survivor.differs_from(col("key")))
        some = others.top(_MEMBERS, ascending("key"), by="survivor").collect().sort_by("key")
        for row in some.to_pylist():
            largest[row["survivor"]].members.append(row["key"])
    return bands, sorted(largest.values(), key=lambda cluster: (-cluster.size, cluster.survivor))
