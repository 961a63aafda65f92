"""The key pre-pass on DataFrames. It leaves the rows that share one, with their groups."""

import json
from functools import partial
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from nearjoin.spark.actions import through
from nearjoin.spark.keeping import broadcast_if_few, json_list, keep_and_measure
from nearjoin.spark.partitioning import shuffled_by_partition
from nearjoin.spark.prepared import Prepared, PreparedSide
from nearjoin.spark.sampling import own_id
from nearjoin.spark.survey import Totals
from nearjoin.spark.tables import Scratch
from nearjoin.steps.grouped import GROUPS
from nearjoin.steps.key_prepass import GROUPS_SCHEMA, KEYS_SCHEMA, find_groups, list_keys
from nearjoin.steps.plan import Plan

_HASH_BITS = 53


class Prepass(NamedTuple):
    sides: list[PreparedSide]
    counters: list[dict[str, int]]  # by task


def run_prepass(plan: Plan, prepared: Prepared, scratch: Scratch) -> Prepass:
    handled = [
        side.rows.withColumn("handle", _handle(side.rows, prepared.length, number))
        for number, side in enumerate(prepared.sides)
    ]
    steps = [partial(list_keys, plan, number) for number in range(len(handled))]
    keys = shuffled_by_partition(
        [rows.drop("id") for rows in handled], steps, KEYS_SCHEMA, plan.routes.partitions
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
    )
    groups = broadcast_if_few(groups.drop("counters"), measured["memberships"] // 4)
    sides = []
    for rows in handled:
        # Stored, as it is read twice, and measured, as it may have the longest of the rows.
        grouped, totals = keep_and_measure(
            rows.join(groups, "handle", how="inner").drop("handle"),
            scratch,
            F.count("*").alias("rows"),
            F.sum(prepared.length).alias("length"),
        )
        sides.append(PreparedSide(grouped, Totals(totals["rows"], int(totals["length"] or 0))))
    return Prepass(sides, json.loads(measured["counters"]))


def _handle(rows: DataFrame, length: Column, side: int) -> Column:
    rough_length = F.floor(2 * F.log2(F.coalesce(length, F.lit(0)) + 1))
    id_hash = F.shiftrightunsigned(F.xxhash64(own_id(rows)), 64 - _HASH_BITS)
    return F.shiftleft(F.shiftleft(rough_length, _HASH_BITS) + id_hash, 1) + side
