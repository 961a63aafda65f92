"""The census of keys on DataFrames. It leaves the rows that share one, with their groups."""

import json
from functools import partial
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from nearjoin.plan.census import GROUPS_SCHEMA, KEYS_SCHEMA, find_groups, list_keys
from nearjoin.plan.grouped import GROUPS
from nearjoin.plan.plan import Plan
from nearjoin.spark.actions import through
from nearjoin.spark.keeping import broadcast_if_few, json_list, keep_and_measure
from nearjoin.spark.partitioning import shuffled_by_cell
from nearjoin.spark.prepared import PreparedSide
from nearjoin.spark.survey import own_id
from nearjoin.spark.tables import Scratch


class Census(NamedTuple):
    sides: list[PreparedSide]
    counters: list[dict[str, int]]  # by task


def take_census(plan: Plan, sides: list[PreparedSide], scratch: Scratch) -> Census:
    handled = [
        side.rows.withColumn("handle", _handle(side.rows, number))
        for number, side in enumerate(sides)
    ]
    steps = [partial(list_keys, plan, number) for number in range(len(sides))]
    keys = shuffled_by_cell(
        [rows.drop("id") for rows in handled], steps, KEYS_SCHEMA, plan.routes.cells
    )
    memberships = through(keys, partial(find_groups, plan), from_arrow_schema(GROUPS_SCHEMA))
    # The null handle collects the counters.
    by_handle = memberships.groupBy("handle").agg(
        F.sort_array(F.collect_set("group")).alias(GROUPS),
        F.when(F.isnull("handle"), json_list("counters")).alias("counters"),
    )
    groups, measured = keep_and_measure(
        by_handle,
        scratch,
        F.max("counters").alias("counters"),
        F.sum(F.array_size(GROUPS)).alias("memberships"),
        *(
            F.count_if(F.col("handle").bitwiseAND(1) == side).alias(f"side_{side}")
            for side in (0, 1)
        ),
    )
    groups = broadcast_if_few(groups.drop("counters"), measured["memberships"] // 4)
    narrowed = [
        side.narrowed(
            rows.join(groups, "handle", how="inner").drop("handle"), measured[f"side_{number}"]
        )
        for number, (side, rows) in enumerate(zip(sides, handled, strict=True))
    ]
    return Census(narrowed, json.loads(measured["counters"]))


def _handle(rows: DataFrame, side: int) -> Column:
    return F.shiftleft(F.shiftright(F.xxhash64(own_id(rows)), 3), 1) + side
