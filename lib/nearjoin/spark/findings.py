"""The aggregates and bounded samples that a report shows, fetched in a few Spark actions."""

from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.measures.catalogue import Criterion
from nearjoin.records.bits import BitEncoder
from nearjoin.records.encoding import Encoder
from nearjoin.records.vectors import VectorEncoder
from nearjoin.spark.pair_samples import (
    Histogram,
    KeyedPair,
    histogram_of,
    survey_pairs,
)
from nearjoin.spark.trail import Compared, Trail

_NEAR_PAIRS, _OTHER_PAIRS, _CHAINED_PAIRS = 10, 6, 5
_CLUSTERS, _MEMBERS = 6, 5
_ID_CHARACTERS, _CHARACTERS, _ELEMENTS, _ELEMENT_CHARACTERS = 80, 1000, 60, 60
_HEX_DIGITS, _COORDINATES = 512, 24


class Excerpt(NamedTuple):
    """The start of what was compared of a row."""

    id: str
    value: Any  # text, hexadecimal digits, a set's least elements, or a vector's first numbers
    length: int  # of the whole, in the same units


class PairSample(NamedTuple):
    histogram: Histogram | None  # None if the pairs were not scored
    near: list[KeyedPair]  # the closest to the limit first
    others: list[KeyedPair]  # over the rest of the range
    chained: list[KeyedPair]  # that do not meet the limit
    drawn: int | None = None  # how many the histogram rests on, unless on all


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


def gather_findings(trail: Trail, compared: Compared, criterion: Criterion) -> Findings:
    found = Findings(_kind_of(compared.encoder, compared.rows[0]), earlier_rows=trail.earlier_rows)
    keys: list[set[int]] = [set() for _ in compared.rows]
    if trail.pairs is not None:
        histogram, drawn = survey_pairs(trail.pairs, criterion)
        found.pairs = PairSample(histogram, *choose_pairs(drawn, criterion), [])
    if trail.members is not None:
        found.sizes, found.largest = _survey_clusters(trail.members)
        found.removals = _sample_removals(trail, criterion)
        keys[0].update(key for each in found.largest for key in (each.survivor, *each.members))
    for sample, right_keys in ((found.pairs, keys[-1]), (found.removals, keys[0])):
        for pair in (*sample.near, *sample.others, *sample.chained) if sample else ():
            keys[0].add(pair.left)
            right_keys.add(pair.right)
    found.excerpts = _fetch_excerpts(compared.rows, keys, found.kind)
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


def _sample_removals(trail: Trail, criterion: Criterion) -> PairSample:
    drawn = trail.removals
    if drawn is None and trail.unsampled_removals is not None:
        drawn = trail.unsampled_removals()
    if drawn is None:
        return PairSample(None, [], _unscored_removals(trail.members), [])
    scores = [pair.score for pair in drawn if pair.score is not None]
    chained = [pair for pair in drawn if pair.score is None][:_CHAINED_PAIRS]
    near, others = choose_pairs(drawn, criterion)
    return PairSample(histogram_of(scores, criterion), near, others, chained, len(drawn))


def _unscored_removals(members: DataFrame | None) -> list[KeyedPair]:
    if members is None:
        return []
    removed = members.where(F.col("id") != F.col("survivor_id")).select(
        F.xxhash64("id").alias("key"), F.xxhash64("survivor_id")
    )
    drawn = removed.orderBy("key").limit(_NEAR_PAIRS).collect()
    return [KeyedPair(key, survivor, None) for key, survivor in drawn]


def _survey_clusters(members: DataFrame) -> tuple[dict[int, tuple[int, int]], list[Cluster]]:
    keyed = members.select(
        F.xxhash64("survivor_id").alias("survivor"), F.xxhash64("id").alias("key")
    )
    size = F.col("count")
    sizes = keyed.groupBy("survivor").count().where(size > 1)
    # One action for both, so that they share the shuffle.
    bands = sizes.groupBy(F.ceil(F.log2(size - 0.5))).agg(F.count("*"), F.sum(size))
    top = sizes.orderBy(size.desc(), "survivor").limit(_CLUSTERS)
    rows = bands.union(top.select(F.lit(None).cast("long"), "survivor", size)).collect()
    largest = {
        survivor: Cluster(count, survivor, []) for band, survivor, count in rows if band is None
    }
    if largest:
        others = keyed.where(F.col("survivor").isin(*largest) & (F.col("key") != F.col("survivor")))
        place = F.row_number().over(Window.partitionBy("survivor").orderBy("key"))
        some = others.withColumn("place", place).where(F.col("place") <= _MEMBERS)
        for survivor, key, _ in sorted(some.collect()):
            largest[survivor].members.append(key)
    return (
        {band: (clusters, total) for band, clusters, total in rows if band is not None},
        sorted(largest.values(), key=lambda cluster: (-cluster.size, cluster.survivor)),
    )


def _kind_of(encoder: Encoder, rows: DataFrame) -> str:
    if isinstance(encoder, VectorEncoder):
        return "vector"
    if isinstance(encoder, BitEncoder):
        return "bits"
    return "set" if isinstance(rows.schema["value"].dataType, T.ArrayType) else "text"


def _fetch_excerpts(
    sides: list[DataFrame], keys: list[set[int]], kind: str
) -> list[dict[int, Excerpt]]:
    """The executors cut the values, so a huge one never reaches the driver."""
    key = F.xxhash64("id")
    wanted = [
        rows.where(key.isin(sorted(keys[side]))).select(
            F.lit(side), key, _id_as_text(rows), *_start_and_length(rows, kind)
        )
        for side, rows in enumerate(sides)
        if keys[side]
    ]
    excerpts: list[dict[int, Excerpt]] = [{} for _ in sides]
    for side, found, *excerpt in reduce(DataFrame.union, wanted).collect() if wanted else ():
        excerpts[side][found] = Excerpt(*excerpt)
    return excerpts


def _id_as_text(rows: DataFrame) -> Column:
    is_binary = isinstance(rows.schema["id"].dataType, T.BinaryType)
    return F.substring(F.hex("id") if is_binary else F.col("id").cast("string"), 1, _ID_CHARACTERS)


def _start_and_length(rows: DataFrame, kind: str) -> tuple[Column, Column]:
    value, held = F.col("value"), rows.schema["value"].dataType
    if kind == "vector":
        return F.slice(value, 1, _COORDINATES).cast("array<double>"), F.array_size(value)
    if kind == "set":
        elements = F.array_sort(F.array_distinct(F.array_compact(value)))
        start = F.slice(elements, 1, _ELEMENTS)
        if isinstance(held, T.ArrayType) and isinstance(held.elementType, T.StringType):
            start = F.transform(start, lambda each: F.substring(each, 1, _ELEMENT_CHARACTERS))
        return start, F.array_size(elements)
    if kind == "text":
        return F.substring(value, 1, _CHARACTERS), F.length(value)
    if isinstance(held, T.ArrayType):
        digits = F.array_join(F.transform(value, _word_in_hex), "")
    else:
        digits = _word_in_hex(value) if isinstance(held, T.LongType) else F.hex(value)
    return F.substring(digits, 1, _HEX_DIGITS), F.length(digits)


def _word_in_hex(word: Column) -> Column:
    return F.lpad(F.hex(word), 16, "0")
