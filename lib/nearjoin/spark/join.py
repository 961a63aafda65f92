"""The join: every pair that meets the threshold."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.spark.audit import among, audit, describe_audit
from nearjoin.spark.carry import carried_columns, with_carried
from nearjoin.spark.counters import Counted, keep_search, summarise
from nearjoin.spark.dataflow import Dataflow, plan_dataflow
from nearjoin.spark.inputs import open_inputs
from nearjoin.spark.prepared import prepare
from nearjoin.spark.tables import COUNTER_BITS, Destination, Scratch, Table
from nearjoin.spark.top_k import best_partners
from nearjoin.spark.trail import Trail
from nearjoin.steps.pairs import Pairs


class _Join(NamedTuple):
    dataflow: Dataflow
    options: Options
    with_carried: Callable[[DataFrame], DataFrame]

    def pairs(self, goal: Pairs, *, with_counters: bool) -> DataFrame:
        return self._cut(self.dataflow.search(goal, with_counters=with_counters))

    def audited(self, scratch: Scratch) -> tuple[DataFrame, dict[str, Any]]:
        """The result, stored so that the audit checks the very pairs that are given out."""
        options, plan = self.options, self.dataflow.plan
        kept = keep_search(
            self.dataflow, self.pairs(Pairs(options.top_k), with_counters=True), scratch
        )
        either_way = plan.self_join and plan.measure.is_symmetric and not options.top_k
        begin_stage("Auditing")
        measured = audit(
            self.dataflow,
            options,
            lambda true: among(kept.frame, self._cut(true), either_way=either_way),
        )
        return self.with_carried(kept.frame), kept.facts | {"pairs": kept.rows, "audit": measured}

    def _cut(self, pairs: DataFrame) -> DataFrame:
        count, is_distance = self.options.top_k, self.options.criterion.is_distance
        return pairs if count is None else best_partners(pairs, count, is_distance=is_distance)


def join_tables(left: Table, right: Table | None, options: Options, scratch: Scratch) -> DataFrame:
    join = _plan_join(left, right, options, scratch, lists_pairs=not options.top_k)
    if not options.audit:
        return join.with_carried(join.pairs(Pairs(options.top_k), with_counters=False))
    pairs, facts = join.audited(scratch)
    # A DataFrame has nowhere to carry this, and only warnings are shown by default.
    logging.getLogger("nearjoin").warning("Audit: %s.", describe_audit(facts["audit"]))
    return pairs


def write_join(
    left: Table,
    right: Table | None,
    options: Options,
    destination: Destination,
    trail: Trail | None = None,
) -> dict[str, Any]:
    """Write the table `pairs`, and give the facts of the run."""

    def write(pairs: DataFrame) -> None:
        if trail is None:
            destination.write("pairs", pairs)
        else:
            trail.pairs = destination.write_and_keep("pairs", pairs)

    join = _plan_join(left, right, options, destination, lists_pairs=not options.top_k, trail=trail)
    if options.audit:
        pairs, facts = join.audited(destination)
        begin_stage("Writing pairs")
        write(pairs)
        return facts
    counted = Counted(join.with_carried(join.pairs(Pairs(options.top_k), with_counters=True)))
    write(counted.frame)
    return summarise(join.dataflow, counted.partitions) | {"pairs": counted.rows}


def peek_join(
    left: Table, right: Table | None, options: Options, scratch: Scratch, limit: int
) -> tuple[dict[str, Any], pa.Table]:
    """The facts of the run and a few pairs. The others are counted without being listed."""
    join = _plan_join(left, right, options, scratch, lists_pairs=bool(options.audit))
    if options.audit:
        pairs, facts = join.audited(scratch)
        return facts, pairs.orderBy("left_id", "right_id").limit(limit).toArrow()
    goal = Pairs(options.top_k) if options.top_k else Pairs(most_rows=limit)
    counted = Counted(join.with_carried(join.pairs(goal, with_counters=True)))
    first = _first_pairs(counted.frame, limit)
    facts = summarise(join.dataflow, counted.partitions)
    return facts | ({"pairs": counted.rows} if options.top_k else {}), first


def _first_pairs(pairs: DataFrame, limit: int) -> pa.Table:
    """Spark's own sort and limit would shuffle, and a retry would then inflate the counters."""
    place_in_partition = F.monotonically_increasing_id() % (1 << COUNTER_BITS)
    heads = pairs.sortWithinPartitions("left_id", "right_id").where(place_in_partition < limit)
    return heads.toArrow().sort_by([("left_id", "ascending"), ("right_id", "ascending")])[:limit]


def _plan_join(
    left: Table,
    right: Table | None,
    options: Options,
    scratch: Scratch,
    *,
    lists_pairs: bool,
    trail: Trail | None = None,
) -> _Join:
    inputs = open_inputs([left] if right is None else [left, right], options, scratch)
    carried = carried_columns(inputs, options.carry)
    dataflow = plan_dataflow(prepare(inputs, options, trail), scratch, lists_pairs=lists_pairs)
    return _Join(dataflow, options, lambda pairs: with_carried(pairs, inputs, carried))
