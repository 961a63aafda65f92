"""A batch as it arrives: tokenised once and for all, and told apart from the rows seen before."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.errors import InputError
from nearjoin.records.sets import SetEncoder
from nearjoin.records.tokens import StoredTokens
from nearjoin.spark.actions import side_by_side, through
from nearjoin.spark.history import Past, Rows, cluster_type
from nearjoin.spark.keeping import broadcast_if_few, keep_and_measure
from nearjoin.spark.prepared import Prepared
from nearjoin.spark.survey import LONGEST_SAMPLED, Totals
from nearjoin.spark.tables import Scratch
from nearjoin.stages.plan.small_batch import may_prefilter
from nearjoin.steps.tokenising import store_tokens

# A batch within both limits goes to the driver, where its accounts cost no Spark actions.
MOST_HELD = Totals(rows=250_000, length=16_000_000)
# Without the prefilter it goes back to the executors to be searched, which pays only for less.
_UNSIFTED_WEIGHT = 10
# For what a length does not count: ids, and the strings of an array.
_MOST_OTHER_BYTES = 32 << 20
# Exclusive or does not depend on the order, and ids are unique, so no two of these terms cancel.
_HALVES = {half: f"xxhash64('{half}', id, content)" for half in "ab"}
# Of stored bytes, so many count as one unit of length.
BYTES_PER_LENGTH = 4


class Arrival(NamedTuple):
    rows: Rows  # as they will be stored but for `batch`. A new row's `cluster` is its own.
    fingerprint: str
    seen: int  # rows that an earlier batch had
    length: int  # of the new rows


def stored_type(prepared: Prepared) -> T.DataType:
    """Of the column `value` in a state."""
    is_set = isinstance(prepared.encoder, SetEncoder)
    return T.BinaryType() if is_set else prepared.sides[0].rows.schema["value"].dataType


def for_stored_values(prepared: Prepared) -> Prepared:
    if not isinstance(prepared.encoder, SetEncoder):
        return prepared
    length = F.length("value") / BYTES_PER_LENGTH
    return replace(prepared, encoder=SetEncoder(StoredTokens()), length=length)


def receive(prepared: Prepared, past: Past, label: str, scratch: Scratch) -> Arrival:
    """Refuse a known id with new contents. `label` names the batch in that message."""
    rows, totals = prepared.sides[0]
    block = "block" if "block" in rows.columns else "0L"
    rows = rows.selectExpr(
        "id", f"xxhash64(value, isnull(value), {block}) content", f"{block} block", "value"
    )
    weight = 1 if past.totals.rows and may_prefilter(prepared.request()) else _UNSIFTED_WEIGHT
    is_small = all(weight * given <= most for given, most in zip(totals, MOST_HELD, strict=True))
    # Spark can be set to shift early dates in a file, which Arrow would neither do nor undo.
    is_dated = isinstance(rows.schema["id"].dataType, T.DateType | T.TimestampType)
    held = _on_the_driver(prepared, rows, past, label) if is_small and not is_dated else None
    return held or _on_the_executors(prepared, rows, past, label, scratch)


def _on_the_driver(prepared: Prepared, rows: DataFrame, past: Past, label: str) -> Arrival | None:
    totals = prepared.sides[0].totals

    def fetch(*, any_seen: bool) -> pa.Table:
        short = rows.where(_is_short(rows, prepared.length, totals.rows))
        terms = (f"{term} {half}" for half, term in _HALVES.items())
        return _with_clusters(short, past, any_seen=any_seen).selectExpr("*", *terms).toArrow()

    seen, held = side_by_side(
        past.spark,
        partial(_measure_seen, rows, prepared.length, totals.rows, past, label),
        partial(fetch, any_seen=False),
    )
    if not len(held) or len(held) < totals.rows:
        return None
    held = (fetch(any_seen=True) if seen.rows else held).sort_by("id")
    fingerprint = _fingerprint([np.bitwise_xor.reduce(held[half].to_numpy()) for half in _HALVES])
    held, length = held.drop_columns(list(_HALVES)), totals.length - seen.length
    if isinstance(prepared.encoder, SetEncoder):
        held = pa.Table.from_batches(store_tokens(prepared.encoder.tokeniser, held.to_batches()))
        length = (pc.sum(pc.binary_length(held["value"])).as_py() or 0) // BYTES_PER_LENGTH
    return Arrival(held, fingerprint, seen.rows, length)


def _is_short(rows: DataFrame, length: Column, total: int) -> Column:
    """Whether a row is as short as the totals suggest. They leave out the longest values."""
    length, other = F.coalesce(length, F.lit(0)), F.lit(0)
    id_type, value_type = (rows.schema[name].dataType for name in ("id", "value"))
    if isinstance(id_type, T.StringType | T.BinaryType):
        other += F.octet_length("id")
    if isinstance(value_type, T.ArrayType) and isinstance(value_type.elementType, T.StringType):
        other += F.octet_length(F.concat_ws("", "value")) - 8 * length
    return (length <= LONGEST_SAMPLED) & (other <= _MOST_OTHER_BYTES // max(total, 1))


def _on_the_executors(
    prepared: Prepared, rows: DataFrame, past: Past, label: str, scratch: Scratch
) -> Arrival:
    if isinstance(prepared.encoder, SetEncoder):
        schema = T.StructType([*rows.schema.fields[:-1], T.StructField("value", T.BinaryType())])
        rows = through(rows, partial(store_tokens, prepared.encoder.tokeniser), schema)
    halves = [F.expr(f"bit_xor({term})").alias(half) for half, term in _HALVES.items()]
    length = for_stored_values(prepared).length
    rows, summary = keep_and_measure(rows, scratch, *halves, F.sum(length).alias("length"))
    seen = _measure_seen(rows, length, prepared.sides[0].totals.rows, past, label)
    return Arrival(
        _with_clusters(rows, past, any_seen=seen.rows > 0),
        _fingerprint([summary[half] or 0 for half in _HALVES]),
        seen.rows,
        int(summary["length"] or 0) - seen.length,
    )


def _fingerprint(halves: list[int]) -> str:
    return "".join(f"{int(half) % 2**64:016x}" for half in halves)


def _measure_seen(rows: DataFrame, length: Column, total: int, past: Past, label: str) -> Totals:
    if not past.batches:
        return Totals(0, 0)
    known = past.rows.where("is_new").selectExpr("id", "content stored")
    given = broadcast_if_few(rows.select("id", "content", length.alias("length")), total)
    seen, seen_length, changed, example = (
        known.join(given, "id", how="inner")
        .selectExpr(
            "count(*)",
            "sum(length)",
            "count_if(content != stored)",
            "min(if(content != stored, id, NULL))",
        )
        .collect()[0]
    )
    if changed:
        raise InputError(
            f"{label} has other contents than {past.label} for {changed:,} of its "
            f"ids, such as {example!r}. Give changed rows new ids, or start a new state."
        )
    return Totals(seen, int(seen_length or 0))


def _with_clusters(rows: DataFrame, past: Past, *, any_seen: bool) -> DataFrame:
    """Add `is_new`, and `cluster`: the stored one, or else the row's own."""
    own: Column = F.expr(f"struct({past.next_number}, id, id)").cast(
        cluster_type(rows.schema["id"].dataType)
    )
    if not any_seen:
        return rows.withColumns({"is_new": F.lit(True), "cluster": own})
    known = past.rows.where("is_new").selectExpr("id", "cluster stored")
    is_new = F.isnull("stored")
    added = {
        "value": F.when(is_new, F.col("value")),
        "is_new": is_new,
        "cluster": F.coalesce("stored", own),
    }
    return rows.join(known, "id", how="left").withColumns(added).drop("stored")
