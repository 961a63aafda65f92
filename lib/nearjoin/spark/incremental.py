"""Deduplication batch after batch.

One search joins the new rows to the stored rows and to themselves. A stored row goes by the name of
its cluster, so the edges connect new rows with old clusters and no stored row is ever looked up or
rewritten. With the earlier merges as further edges, the least name in a component is its oldest.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.errors import InputError
from nearjoin.options import Options
from nearjoin.plan.spanning import SpanningForest
from nearjoin.plan.tokenising import store_tokens
from nearjoin.records.bits import BitEncoder
from nearjoin.records.sets import SetEncoder
from nearjoin.records.tokens import StoredTokens
from nearjoin.records.vectors import VectorEncoder
from nearjoin.spark.actions import side_by_side, through
from nearjoin.spark.components import connected_components, edges_for_one_task
from nearjoin.spark.counters import keep_search
from nearjoin.spark.dataflow import plan_dataflow
from nearjoin.spark.history import Addition, Batch, History, cluster_type, schemas
from nearjoin.spark.inputs import Input, open_inputs
from nearjoin.spark.keeping import broadcast_if_few, keep_and_count, keep_and_measure
from nearjoin.spark.prepared import Prepared, PreparedSide, prepare
from nearjoin.spark.survey import Totals
from nearjoin.spark.survivors import Priority, priority_of
from nearjoin.spark.tables import Outcome, Scratch, Table
from nearjoin.spark.trail import Trail

_ROW_BYTES = 40


class _Arrival(NamedTuple):
    rows: DataFrame  # `id`, `content`, `block`, and `value` in its stored form
    total: int
    fingerprint: str
    length: int


def dedup_batch(
    table: Table, history: History, options: Options, scratch: Scratch, trail: Trail | None = None
) -> Outcome:
    (source,) = open_inputs([table], options)
    if not source.has_own_ids:
        raise InputError(
            f"--state needs ids that are unique over all batches, and {table.label} has no column "
            "'id'. Name one with --id."
        )
    prepared = prepare([source], options, trail)
    priority = priority_of(source, prepared.sides[0].rows, options.keep)
    prepared, layout = _matched_to(history, source, prepared)
    prepared, arrival = _in_stored_form(prepared, scratch)
    shapes = schemas(*(arrival.rows.schema[name].dataType for name in ("id", "value")))
    stored = {name: history.read(table.frame.sparkSession, name, shapes[name]) for name in shapes}

    for batch in history.batches:
        if batch.fingerprint == arrival.fingerprint:
            # Copied, as a later batch may compact the files while the caller still holds these.
            again = (
                stored[name].where(F.col("batch") == batch.number).drop("value") for name in shapes
            )
            return Outcome(
                _tables(source, batch.facts["rows"], *map(scratch.keep, again)), batch.facts
            )

    number = len(history.batches) + 1
    rows, seen = _recognised(arrival, stored["rows"], number, source, history)
    new = Totals(prepared.sides[0].totals.rows - seen, arrival.length)
    labels, facts = _connect(prepared, rows, new, stored, history.batches, scratch)

    assigned = _assigned(rows, labels, priority, number)
    (rows, counts), (merges, merged) = side_by_side(
        rows.sparkSession,
        partial(keep_and_measure, assigned, scratch, F.count_if(_is_kept()).alias("kept")),
        partial(_merges, labels, stored["merges"], number, scratch),
    )
    total, kept = prepared.sides[0].totals.rows, counts["kept"]
    facts |= {"rows": total, "rows_by_table": [total], "batch": number, "seen_before": seen}
    facts |= {"pairs": None, "merged": merged, "kept": kept, "removed": total - kept}
    additions = {
        "rows": Addition(rows, total, _ROW_BYTES * total + 2 * arrival.length),
        "merges": Addition(merges, merged, _ROW_BYTES * merged),
    }
    history.add(Batch(number, arrival.fingerprint, *new, facts), additions, options, layout)
    return Outcome(_tables(source, total, rows, merges), facts)


def _is_kept() -> Column:
    return F.col("is_new") & (F.col("cluster.survivor_id") == F.col("id"))


def _tables(source: Input, count: int, rows: DataFrame, merges: DataFrame) -> dict[str, DataFrame]:
    return {
        "kept": source.without(broadcast_if_few(rows.where(~_is_kept()).select("id"), count)),
        "clusters": rows.select(
            "id", F.col("cluster.id").alias("cluster_id"), "cluster.survivor_id"
        ),
        "merges": merges.select(
            F.col("merged.id").alias("merged_id"), F.col("into.id").alias("cluster_id")
        ),
    }


def _matched_to(
    history: History, source: Input, prepared: Prepared
) -> tuple[Prepared, dict[str, Any]]:
    """Check the batch's types and lengths against the state's, and give those to store."""
    rows, encoder = prepared.sides[0].rows, prepared.encoder
    widths = list(encoder.widths) if isinstance(encoder, VectorEncoder) else []
    widths += [encoder.length] if isinstance(encoder, BitEncoder) else []
    layout: dict[str, Any] = {
        "ids": rows.schema["id"].dataType.simpleString(),
        "values": rows.schema["value"].dataType.simpleString(),
        "blocks": [
            source.type_of(source.find(name, "--block")).simpleString()
            for name in prepared.options.block
        ],
        "kind": {VectorEncoder: "vectors", BitEncoder: "bits"}.get(type(encoder), "sets or text"),
    }
    # A batch of nothing but nulls has no length of its own.
    layout |= {"lengths": widths} if any(widths) else {}
    for name, earlier in history.layout.items():
        if layout.setdefault(name, earlier) != earlier:
            raise InputError(
                f"{history.label} has {name} {earlier}, but {source.label} has {layout[name]}. "
                "Convert the batch, or start a new state."
            )
    if isinstance(encoder, VectorEncoder):
        encoder = replace(encoder, widths=tuple(layout.get("lengths", widths)))
    elif isinstance(encoder, BitEncoder):
        encoder = replace(encoder, length=layout.get("lengths", widths)[0])
    return replace(prepared, encoder=encoder), layout


def _in_stored_form(prepared: Prepared, scratch: Scratch) -> tuple[Prepared, _Arrival]:
    """Tokenise the batch, once and for all."""
    rows = prepared.sides[0].rows
    block = F.col("block") if "block" in rows.columns else F.lit(0).cast("long")
    rows = rows.select(
        "id",
        F.xxhash64("value", F.isnull("value"), block).alias("content"),
        block.alias("block"),
        "value",
    )
    if isinstance(prepared.encoder, SetEncoder):
        schema = T.StructType([*rows.schema.fields[:-1], T.StructField("value", T.BinaryType())])
        rows = through(rows, partial(store_tokens, prepared.encoder.tokeniser), schema)
        prepared = replace(
            prepared, encoder=SetEncoder(StoredTokens()), length=F.length("value") / 4
        )
    # Exclusive or does not depend on the order, and ids are unique, so no two terms cancel.
    hashes = [F.bit_xor(F.xxhash64(F.lit(half), "id", "content")).alias(half) for half in "ab"]
    rows, summary = keep_and_measure(rows, scratch, *hashes, F.sum(prepared.length).alias("length"))
    fingerprint = "".join(f"{(summary[half] or 0) % 2**64:016x}" for half in "ab")
    return prepared, _Arrival(
        rows, prepared.sides[0].totals.rows, fingerprint, int(summary["length"] or 0)
    )


def _recognised(
    arrival: _Arrival, stored: DataFrame, number: int, source: Input, history: History
) -> tuple[DataFrame, int]:
    """Add `is_new`, and `cluster`: the stored one, or else the row's own. Count the old rows."""
    rows = arrival.rows
    own = F.struct(F.lit(number), "id", "id").cast(cluster_type(rows.schema["id"].dataType))
    known = stored.where("is_new").select("id", F.col("content").alias("stored"), "cluster")
    differs = F.col("content") != F.col("stored")
    seen, changed, example = 0, 0, None
    if history.batches:
        both = known.join(
            broadcast_if_few(rows.select("id", "content"), arrival.total), "id", how="inner"
        )
        seen, changed, example = both.agg(
            F.count("*"), F.count_if(differs), F.min(F.when(differs, F.col("id")))
        ).collect()[0]
    if changed:
        raise InputError(
            f"{source.label} has other contents than {history.label} for {changed:,} of its "
            f"ids, such as {example!r}. Give changed rows new ids, or start a new state."
        )
    if not seen:
        return rows.withColumns({"is_new": F.lit(True), "cluster": own}), 0
    rows = rows.join(known.drop("stored"), "id", how="left").withColumn(
        "is_new", F.isnull("cluster")
    )
    return rows.withColumns(
        {"value": F.when(F.col("is_new"), F.col("value")), "cluster": F.coalesce("cluster", own)}
    ), seen


def _connect(
    prepared: Prepared,
    rows: DataFrame,
    new: Totals,
    stored: dict[str, DataFrame],
    batches: list[Batch],
    scratch: Scratch,
) -> tuple[DataFrame, dict[str, Any]]:
    """(`id`, `cluster_id`), both clusters, for each that is connected to another."""

    def named(table: DataFrame) -> DataFrame:
        return table.where("is_new").select(
            F.col("cluster").alias("id"), F.col("id").alias("row_id"), "value", "block"
        )

    old = Totals(sum(batch.new_rows for batch in batches), sum(batch.length for batch in batches))
    sides = [PreparedSide(named(rows), new)]
    if old.rows:
        everything = Totals(old.rows + new.rows, old.length + new.length)
        sides.append(PreparedSide(named(stored["rows"]).union(named(rows)), everything))
    search = replace(prepared, sides=sides, either_way=True)
    dataflow = plan_dataflow(search, scratch, lists_pairs=False, only_a_forest=True)
    found = dataflow.search(SpanningForest(), with_counters=True)
    edges = keep_search(
        dataflow,
        found.where(F.isnull("left_id") | (F.col("left_id") != F.col("right_id"))),
        scratch,
    )

    merges = stored["merges"].select("merged", "into")
    count = edges.rows + sum(batch.facts["merged"] for batch in batches)
    small = edges_for_one_task(dataflow.plan.task_memory)
    labels = connected_components(edges.frame.drop("score").union(merges), count, scratch, small)
    # The manifest keeps these, so nothing that grows with the cluster.
    facts = edges.facts | {"skipped": edges.facts["skipped_by_table"][0]}
    del (
        facts["candidates_by_partition"],
        facts["census_keys_by_partition"],
        facts["skipped_by_table"],
    )
    return broadcast_if_few(scratch.keep(labels), 2 * count), facts


def _assigned(rows: DataFrame, labels: DataFrame, priority: Priority, number: int) -> DataFrame:
    """The batch's rows as they are stored, each with the oldest cluster that it is connected to."""
    rows = rows.join(labels.toDF("cluster", "oldest"), "cluster", how="left")
    rows = rows.withColumn("cluster", F.coalesce("oldest", "cluster"))
    if priority.merits is not None:
        founders = rows.where(F.col("cluster.batch") == number).select(
            "id", F.col("cluster.id").alias("cluster_id")
        )
        best = priority.survivors(founders).toDF("founded", "best")
        rows = rows.join(best, F.col("cluster.id") == F.col("founded"), how="left")
        survivor = F.coalesce("best", "cluster.survivor_id")
        rows = rows.withColumn("cluster", F.col("cluster").withField("survivor_id", survivor))
    return rows.select(
        "id", "content", "block", "value", "is_new", "cluster", F.lit(number).alias("batch")
    )


def _merges(
    labels: DataFrame, earlier: DataFrame, number: int, scratch: Scratch
) -> tuple[DataFrame, int]:
    lost = labels.toDF("merged", "into").where(
        (F.col("merged.batch") < number) & (F.col("merged") != F.col("into"))
    )
    merges = lost.join(earlier, "merged", how="anti").withColumn("batch", F.lit(number))
    return keep_and_count(merges, scratch)
