"""Give each row of a table without ids one number, which every later read finds again.

A number comes from the row's position: a run of rows, and its place in that run. A Parquet file
holds such positions. For any other table they are stored in a snapshot, because a second evaluation
may cut the files elsewhere, or deliver a shuffle's blocks in another order.
"""

from collections.abc import Sequence

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nearjoin.engines.spark.compatibility import from_arrow, to_arrow
from nearjoin.engines.spark.inputs import SparkInput
from nearjoin.engines.spark.scratch import Scratch
from nearjoin.engines.spark.snapshots import snapshot
from nearjoin.errors import InputError

_PLACE, _FIRST, _LAST, _START = (
    f"__nearjoin_{name}" for name in ("place", "first", "last", "start")
)
_CHANGED = "{label} changed during the run, so its rows cannot be numbered. Run the job again."


def with_row_numbers(
    table: SparkInput, name: str, scratch: Scratch, unused: Sequence[str] = ()
) -> DataFrame:
    """Add the long column `name`: the row's number from 0, in file order or else as evaluated.

    The `unused` columns are dropped here, as Spark Connect finds no row's file after a `drop`.
    """
    if table.row_index is not None:
        rows, runs = _with_positions(table.frame, table.split_order[:1], table.row_index)
        if (numbered := _numbered(rows.drop(*unused), runs, name, table.label)) is not None:
            return table.finished(numbered)

    # A task reads a split from start to end, so its counter rises by one along the split.
    splits = (*table.split_order, F.spark_partition_id())
    rows, runs = _with_positions(table.frame, splits, F.monotonically_increasing_id())
    rows = snapshot(rows.drop(*unused), table.label, scratch)
    # A file that is named twice can come twice in a partition, and then has no one place.
    for used in (runs, runs[-1:]):
        if (numbered := _numbered(rows, used, name, table.label)) is not None:
            return table.finished(numbered.drop(*runs))
    raise InputError(_CHANGED.format(label=table.label))


def _with_positions(
    frame: DataFrame, run: Sequence[Column], place: Column
) -> tuple[DataFrame, list[str]]:
    """Add `_PLACE`, and the columns that name and order a row's run, whose names are given too."""
    runs = {f"__nearjoin_run_{number}": part for number, part in enumerate(run)}
    named = (part.alias(name) for name, part in runs.items())
    return frame.select("*", *named, place.alias(_PLACE)), list(runs)


def _numbered(rows: DataFrame, runs: list[str], name: str, label: str) -> DataFrame | None:
    """None unless the places of each run are consecutive. No row is shuffled."""
    place, first, last = F.col(_PLACE), F.col(_FIRST), F.col(_LAST)
    measures = F.min(place).alias(_FIRST), F.max(place).alias(_LAST), F.count("*").alias("rows")
    spans = to_arrow(rows.groupBy(*runs).agg(*measures))
    spans = spans.sort_by([(run, "ascending") for run in runs])
    sizes = spans[_LAST].to_numpy() - spans[_FIRST].to_numpy() + 1
    if (sizes != spans["rows"].to_numpy()).any():
        return None
    starts = pa.array(sizes.cumsum() - sizes, pa.int64())
    spans = from_arrow(rows.sparkSession, spans.drop_columns("rows").append_column(_START, starts))

    # A row outside its run would share a number with another, so fail instead.
    number = F.when(place.between(first, last), place - first + F.col(_START)).otherwise(
        F.raise_error(F.lit(_CHANGED.format(label=label)))
    )
    numbered = rows.join(F.broadcast(spans), runs, how="left").select("*", number.alias(name))
    return numbered.drop(*runs, _PLACE, _FIRST, _LAST, _START)
