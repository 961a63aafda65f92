"""The dataflow that every job shares: plan, map to keys, shuffle by partition, verify."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.spark.actions import through
from nearjoin.spark.census import run_prepass
from nearjoin.spark.partitioning import shuffled_by_partition
from nearjoin.spark.prepared import Prepared
from nearjoin.spark.tables import Scratch, pair_schema
from nearjoin.stages.plan.planner import PlanChoice, make_plan, plan_groups
from nearjoin.steps.plan import Plan
from nearjoin.steps.route_records import route_records
from nearjoin.steps.search_partition import Goal, broadcast_search, search_partition
from nearjoin.steps.shuffle_blocks import SHUFFLE_SCHEMA

logger = logging.getLogger("nearjoin")

# The column that is null in a pair, and holds a partition's counters in a row that is no pair.
COUNTERS = "counters"
_ENORMOUS = 1e9


class Searched(NamedTuple):
    """The rows that a key pre-pass left and their plan, or else all rows and the first plan."""

    plan: Plan
    rows: list[DataFrame]


@dataclass(frozen=True)
class Dataflow:
    planned: PlanChoice
    rows: list[DataFrame]  # for each input: `id`, `value`, and `block` when blocking
    row_counts: list[int]
    id_types: list[pa.DataType]
    searched: Searched
    prepass_counters: list[dict[str, int]]

    @property
    def plan(self) -> Plan:
        return self.planned.plan

    def schemas(self, *, with_counters: bool) -> tuple[T.StructType, pa.Schema]:
        """Of a search's result, for Spark and for the tasks."""
        schema = pair_schema(self.rows)
        kinds = [self.id_types[0], self.id_types[-1], pa.float64()]
        if with_counters:
            schema, kinds = schema.add(COUNTERS, "string"), [*kinds, pa.string()]
        return schema, pa.schema(zip(schema.names, kinds, strict=True))

    def search(self, goal: Goal, *, with_counters: bool) -> DataFrame:
        """`left_id`, `right_id` and `score`, not yet computed."""
        schema, arrow_schema = self.schemas(with_counters=with_counters)
        plan, rows = self.searched
        if plan.broadcast is not None:
            larger = rows[1 - plan.broadcast.side]
            return through(larger, partial(broadcast_search, plan, goal, arrow_schema), schema)
        if len(plan.hot_records):
            rows = [side.withColumn("id_hash", F.xxhash64("id")) for side in rows]
        steps = [partial(route_records, plan, side) for side in range(len(rows))]
        shuffle_blocks = shuffled_by_partition(rows, steps, SHUFFLE_SCHEMA, plan.routes.partitions)
        return through(shuffle_blocks, partial(search_partition, plan, goal, arrow_schema), schema)


def plan_dataflow(
    prepared: Prepared, scratch: Scratch, *, lists_pairs: bool, only_a_forest: bool = False
) -> Dataflow:
    """Plan from a sample of the rows. Only the sample reaches the driver."""
    begin_stage("Planning")
    samples = prepared.samples()
    request = replace(prepared.request(), lists_pairs=lists_pairs, only_a_forest=only_a_forest)
    planned = make_plan(request, samples)
    announce_search([side.totals.rows for side in prepared.sides], prepared.options, planned.plan)
    if lists_pairs and planned.expected_pairs >= _ENORMOUS:
        logger.warning(
            "About %s pairs will be listed, by the sample. If that is more than you meant, stop "
            "now and use a stricter limit, --top-k, --block or dedup.",
            f"{float(f'{planned.expected_pairs:.2g}'):,.0f}",
        )
    plan, sides, counters = planned.plan, prepared.sides, list[dict[str, int]]()
    if plan.by_prepass:
        sides, counters = run_prepass(plan, prepared, scratch)
        begin_stage(
            f"Searching the {sum(side.totals.rows for side in sides):,} rows that share a key"
        )
        plan = plan_groups(request, plan, replace(prepared, sides=sides).samples())
    return Dataflow(
        planned,
        [side.rows for side in prepared.sides],
        [side.totals.rows for side in prepared.sides],
        [sample.rows["id"].type for sample in samples],
        Searched(plan, [side.rows for side in sides]),
        counters,
    )


def announce_search(row_counts: list[int], options: Options, plan: Plan) -> None:
    rows = " against ".join(f"{count:,}" for count in row_counts)
    begin_stage(
        f"Searching {rows} rows at {options.criterion.limit} (filter: {plan.filter.name})",
        input_accepted=True,
    )
