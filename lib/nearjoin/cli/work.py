"""What each command does with its tables, with a result folder and without one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nearjoin.io.scratch import scratch_for
from nearjoin.io.state import StateFolder
from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.spark.dedup import dedup_table
from nearjoin.spark.incremental import dedup_batch
from nearjoin.spark.join import peek_join, write_join
from nearjoin.spark.link import link_tables
from nearjoin.spark.tables import Destination, Outcome, Scratch, Table
from nearjoin.spark.trail import Trail


class Job(NamedTuple):
    left: Table
    right: Table | None
    truth: Table | None
    options: Options
    trail: Trail | None = None  # if there is to be a report

    @property
    def scratch(self) -> Scratch:
        """For a run without a result folder."""
        return scratch_for(self.left.frame.sparkSession, None)


@dataclass(frozen=True)
class Work:
    name: str
    write: Callable[[Job, Destination], dict[str, Any]]
    peek: Callable[[Job, int], tuple[dict[str, Any], pa.Table]]
    counts: tuple[str, ...]  # the facts for its summary
    measure: str = "jaccard"


def _from_outcome(
    name: str,
    compute: Callable[[Job, Scratch], Outcome],
    shown: Callable[[dict[str, DataFrame]], DataFrame],
    counts: tuple[str, ...],
    measure: str = "jaccard",
) -> Work:
    def write(job: Job, destination: Destination) -> dict[str, Any]:
        tables, facts = compute(job, destination)
        for table, frame in tables.items():
            begin_stage(f"Writing {table}", input_accepted=True)
            destination.write(table, frame)
        return facts

    def peek(job: Job, limit: int) -> tuple[dict[str, Any], pa.Table]:
        tables, facts = compute(job, job.scratch)
        return facts, shown(tables).limit(limit).toArrow()

    return Work(name, write, peek, counts, measure)


def _dedup(job: Job, scratch: Scratch) -> Outcome:
    if job.options.state is None:
        return dedup_table(job.left, job.right, job.options, scratch, job.truth, job.trail)
    state = StateFolder(job.options.state, lambda: job.left.frame.sparkSession)
    outcome = dedup_batch(job.left, state, job.options, scratch, job.trail)
    if job.trail is not None:
        earlier = (batch for batch in state.batches if batch.number < outcome.facts["batch"])
        job.trail.earlier_rows = sum(batch.new_rows for batch in earlier)
        job.trail.members = outcome.tables["clusters"]
    return outcome


def _removed_rows(tables: dict[str, DataFrame]) -> DataFrame:
    removed = tables["clusters"].where(~F.col("id").eqNullSafe(F.col("survivor_id")))
    return removed.orderBy("cluster_id", "id")


WORK = {
    "join": Work(
        "join",
        lambda job, out: write_join(job.left, job.right, job.options, out, job.trail),
        lambda job, limit: peek_join(job.left, job.right, job.options, job.scratch, limit),
        counts=("pairs",),
    ),
    "link": _from_outcome(
        "link",
        lambda job, scratch: link_tables(
            job.left, cast(Table, job.right), job.options, scratch, job.truth, job.trail
        ),
        shown=lambda tables: tables["links"].orderBy("left_id"),
        counts=("pairs", "links", "unmatched_left", "unmatched_right"),
        measure="tfidf",
    ),
    "dedup": _from_outcome(
        "dedup",
        _dedup,
        shown=_removed_rows,
        counts=(
            "clusters",
            "largest_cluster",
            "matched",
            "batch",
            "seen_before",
            "merged",
            "removed",
            "kept",
        ),
    ),
}
