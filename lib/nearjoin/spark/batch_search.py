"""The search of a batch against the stored rows and itself.

A row goes by the name of its cluster, so the edges connect new rows with old clusters, and no
stored row is ever looked up or rewritten.
"""

import json
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame

from nearjoin.spark.actions import side_by_side, through
from nearjoin.spark.arrival import Arrival
from nearjoin.spark.counters import keep_partitions, keep_search, summarise
from nearjoin.spark.dataflow import COUNTERS, Dataflow, Searched, announce_search, plan_dataflow
from nearjoin.spark.history import Past, Rows
from nearjoin.spark.prepared import Prepared, PreparedSide
from nearjoin.spark.survey import Totals
from nearjoin.spark.tables import ENDS, Scratch
from nearjoin.stages.plan.planner import PlanChoice
from nearjoin.stages.plan.small_batch import named_rows, plan_prefiltered, search_files
from nearjoin.steps.search_partition import broadcast_search
from nearjoin.steps.spanning import ForestOfClusters


class Edges(NamedTuple):
    parts: list[Rows]  # `left_id` and `right_id`: two clusters that are connected
    total: int
    facts: dict[str, Any]


def search_batch(prepared: Prepared, arrival: Arrival, past: Past, scratch: Scratch) -> Edges:
    """`prepared` reads stored values."""
    new = Totals(prepared.sides[0].totals.rows - arrival.seen, arrival.length)
    old = past.totals
    everything = Totals(old.rows + new.rows, old.length + new.length)
    prepared = replace(prepared.redrawn(len(past.batches)), either_way=True)

    if old.rows and isinstance(arrival.rows, pa.Table):
        held = arrival.rows.filter(arrival.rows["is_new"])
        held = named_rows(held, held["cluster"].type)
        planned = plan_prefiltered(prepared.request(), held)
        if planned is not None and (files := past.files()) is not None:
            counts = [new.rows, everything.rows]
            announce_search(counts, prepared.options, planned.plan)
            return _sifted(planned, held, files, counts, past, scratch)

    rows = _named(past.frame_of(arrival.rows, "arrivals"))
    sides = [PreparedSide(rows, new)]
    if old.rows:
        sides.append(PreparedSide(_named(past.rows).union(rows), everything))
    search = replace(prepared, sides=sides)
    dataflow = plan_dataflow(search, scratch, lists_pairs=False, only_a_forest=True)
    edges = keep_search(dataflow, dataflow.search(ForestOfClusters(), with_counters=True), scratch)
    return Edges([edges.frame.select(*ENDS)], edges.rows, edges.facts)


def _named(rows: DataFrame) -> DataFrame:
    return rows.where("is_new").selectExpr("cluster id", "id row_id", "value", "block")


def _sifted(
    planned: PlanChoice,
    held: pa.Table,
    files: DataFrame,
    counts: list[int],
    past: Past,
    scratch: Scratch,
) -> Edges:
    """The executors search the stored rows. The driver has the batch, and so searches that.

    Spark passes the files on whole, as Arrow decodes them in a tenth of the time that Spark takes
    to decode and convert their rows.
    """
    plan, id_types = planned.plan, [held["id"].type] * 2
    dataflow = Dataflow(planned, [_named(past.rows)] * 2, counts, id_types, Searched(plan, []), [])
    columns, schema = dataflow.schemas(with_counters=True)
    found = through(files, partial(search_files, plan, schema), columns)
    (edges, count, partitions), within = side_by_side(
        past.spark,
        partial(keep_partitions, found, scratch),
        lambda: list(broadcast_search(plan, ForestOfClusters(), schema, held.to_batches())),
    )
    partitions.append(json.loads(within.pop()[COUNTERS][0].as_py()))
    inner = pa.Table.from_batches(within, schema).select(ENDS)
    return Edges([edges.select(*ENDS), inner], count + len(inner), summarise(dataflow, partitions))
