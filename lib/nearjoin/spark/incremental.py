"""Deduplication batch after batch: receive a batch, search it, settle its clusters, store it."""

from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import types as T

from nearjoin.errors import InputError
from nearjoin.options import Options
from nearjoin.records.bits import BitEncoder
from nearjoin.records.vectors import VectorEncoder
from nearjoin.spark.arrival import BYTES_PER_LENGTH, for_stored_values, receive, stored_type
from nearjoin.spark.batch_search import search_batch
from nearjoin.spark.components import edges_for_one_task
from nearjoin.spark.history import Addition, Batch, History, Past, Rows
from nearjoin.spark.inputs import Input, open_inputs
from nearjoin.spark.keeping import broadcast_if_few
from nearjoin.spark.prepared import Prepared, prepare
from nearjoin.spark.settling import is_kept, settle
from nearjoin.spark.survivors import priority_of
from nearjoin.spark.tables import Outcome, Scratch, Table
from nearjoin.spark.trail import Trail
from nearjoin.steps.settling import are_kept

_ROW_BYTES = 40
# The manifest keeps a batch's facts, so it leaves out those that grow with the cluster.
_NOT_STORED = ("candidates_by_partition", "census_keys_by_partition", "skipped_by_table")


def dedup_batch(
    table: Table, history: History, options: Options, scratch: Scratch, trail: Trail | None = None
) -> Outcome:
    (source,) = open_inputs([table], options, scratch, whole=1)
    if not source.has_own_ids:
        raise InputError(
            f"--state needs ids that are unique over all batches, and {table.label} has no column "
            "'id'. Name one with --id."
        )
    prepared = prepare([source], options, trail)
    priority = priority_of(source, prepared.sides[0].rows, options.keep)
    prepared, layout = _matched_to(history, source, prepared)
    id_type = prepared.sides[0].rows.schema["id"].dataType
    past = Past(table.frame.sparkSession, history, id_type, stored_type(prepared))
    arrival = receive(prepared, past, source.label, scratch)
    total, number = prepared.sides[0].totals.rows, past.next_number

    for batch in past.batches:
        if batch.fingerprint == arrival.fingerprint:
            # Copied, as a later batch may compact the files while the caller still holds these.
            rows, merges = (
                scratch.keep(stored.where(f"batch = {batch.number}").drop("value"))
                for stored in (past.rows, past.merges)
            )
            return Outcome(_tables(source, id_type, total, rows, merges), batch.facts)

    edges = search_batch(for_stored_values(prepared), arrival, past, scratch)
    small = edges_for_one_task(prepared.request().task_memory)
    rows, merges, kept, merged = settle(arrival.rows, edges, past, priority, scratch, small)

    facts = {name: fact for name, fact in edges.facts.items() if name not in _NOT_STORED}
    facts |= {"skipped": edges.facts["skipped_by_table"][0], "pairs": None}
    facts |= {"rows": total, "rows_by_table": [total], "batch": number, "seen_before": arrival.seen}
    facts |= {"merged": merged, "kept": kept, "removed": total - kept}
    size = _ROW_BYTES * total + BYTES_PER_LENGTH * arrival.length
    additions = {
        "rows": Addition(rows, past.schemas["rows"], total, size),
        "merges": Addition(merges, past.schemas["merges"], merged, _ROW_BYTES * merged),
    }
    batch = Batch(number, arrival.fingerprint, total - arrival.seen, arrival.length, facts)
    history.add(past.spark, batch, additions, options, layout)
    return Outcome(_tables(source, id_type, total, rows, merges), facts)


def _tables(
    source: Input, id_type: T.DataType, count: int, rows: Rows, merges: Rows
) -> dict[str, DataFrame]:
    def of_ids(**columns: pa.ChunkedArray) -> DataFrame:
        schema = T.StructType([T.StructField(name, id_type) for name in columns])
        return source.frame.sparkSession.createDataFrame(pa.table(columns), schema)

    if isinstance(rows, pa.Table):
        removed = of_ids(id=rows["id"].filter(pc.invert(are_kept(rows))))
        _, cluster_id, survivor_id = rows["cluster"].flatten()
        clusters = of_ids(id=rows["id"], cluster_id=cluster_id, survivor_id=survivor_id)
        lost, into = (pc.struct_field(merges[name], "id") for name in ("merged", "into"))
        merges = of_ids(merged_id=lost, cluster_id=into)
    else:
        removed = rows.where(~is_kept()).select("id")
        clusters = rows.selectExpr("id", "cluster.id cluster_id", "cluster.survivor_id")
        merges = merges.selectExpr("merged.id merged_id", "`into`.id cluster_id")
    kept = source.without(broadcast_if_few(removed, count))
    return {"kept": kept, "clusters": clusters, "merges": merges}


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
