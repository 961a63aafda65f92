"""The functions that Python programs call."""

from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame

from nearjoin.errors import InputError
from nearjoin.io.scratch import scratch_for
from nearjoin.io.state import check_state
from nearjoin.options import Names, Number, Options
from nearjoin.spark.dedup import dedup_table
from nearjoin.spark.explain import explain_join
from nearjoin.spark.incremental import dedup_batch
from nearjoin.spark.join import join_tables
from nearjoin.spark.link import link_tables
from nearjoin.spark.query_plans import table_of
from nearjoin.spark.tables import Table

_NOT_OPTIONS = ("table", "left", "right", "against", "truth", "scratch")


@dataclass(frozen=True)
class LinkResult:
    """The tables of `link`. `run` holds the options and the counts of run.json."""

    links: DataFrame
    unmatched_left: DataFrame
    unmatched_right: DataFrame
    run: dict[str, Any]


@dataclass(frozen=True)
class DedupResult:
    """The tables of `dedup`. `run` holds the options and the counts of run.json."""

    kept: DataFrame
    clusters: DataFrame
    run: dict[str, Any]
    merges: DataFrame | None = None  # with `state`


def join(
    left: DataFrame,
    right: DataFrame | None = None,
    *,
    on: Names,
    right_on: Names | None = None,
    id: str | None = None,
    right_id: str | None = None,
    measure: str = "jaccard",
    threshold: Number | None = None,
    radius: Number | None = None,
    tokens: str | None = None,
    kind: str | None = None,
    block: Names | None = None,
    carry: Names | None = None,
    top_k: int | None = None,
    recall: Number = 1,
    audit: int | None = None,
    filter: str = "auto",
    seed: int | None = None,
    partitions: int | None = None,
    task_memory: int | None = None,
    scratch: str | None = None,
) -> DataFrame:
    """Every pair of rows that meets the threshold, as `left_id`, `right_id` and `score`.

    With one table it is a self-join. The keywords are the options of `nearjoin join`.

    The call checks the ids and plans from a sample. The pairs are computed, like any DataFrame's
    rows, by each action on the result. The call takes a snapshot of a table whose rows or row
    numbers could differ between two reads, and for long records finds the rows that share a key. It
    holds these on the executors, or under the folder `scratch` until Python exits.

    Raises:
        InputError: for a mistake in the call or in the tables.
    """
    options = _options(locals(), two_tables=right is not None)
    return join_tables(*_sides(left, right), options, scratch_for(left.sparkSession, scratch))


def link(
    left: DataFrame,
    right: DataFrame,
    *,
    on: Names,
    right_on: Names | None = None,
    id: str | None = None,
    right_id: str | None = None,
    measure: str = "tfidf",
    threshold: Number | None = None,
    radius: Number | None = None,
    tokens: str | None = None,
    kind: str | None = None,
    block: Names | None = None,
    carry: Names | None = None,
    truth: DataFrame | None = None,
    recall: Number = 1,
    audit: int | None = None,
    filter: str = "auto",
    seed: int | None = None,
    partitions: int | None = None,
    task_memory: int | None = None,
    scratch: str | None = None,
) -> LinkResult:
    """Link each row to at most one row of the other table, best score first.

    The keywords are the options of `nearjoin link`. The links are computed by the call and held on
    the executors, or under the folder `scratch` until Python exits.

    Raises:
        InputError: for a mistake in the call or in the tables.
    """
    options = _options(locals(), two_tables=True)
    tables, facts = link_tables(
        _table(left, "the left table"),
        _table(right, "the right table"),
        options,
        scratch_for(left.sparkSession, scratch),
        None if truth is None else _table(truth, "the truth"),
    )
    return LinkResult(**tables, run={"options": options.describe(), **facts})


def dedup(
    table: DataFrame,
    *,
    on: Names,
    id: str | None = None,
    measure: str = "jaccard",
    threshold: Number | None = None,
    radius: Number | None = None,
    tokens: str | None = None,
    kind: str | None = None,
    block: Names | None = None,
    keep: str | None = None,
    cluster: str = "components",
    against: DataFrame | None = None,
    state: str | None = None,
    right_on: Names | None = None,
    right_id: str | None = None,
    truth: DataFrame | None = None,
    recall: Number = 1,
    audit: int | None = None,
    filter: str = "auto",
    seed: int | None = None,
    partitions: int | None = None,
    task_memory: int | None = None,
    scratch: str | None = None,
) -> DedupResult:
    """Cluster the near-duplicates and keep one row of each cluster.

    The keywords are the options of `nearjoin dedup`. The clusters are computed by the call and held
    on the executors, or under the folder `scratch` until Python exits.

    Raises:
        InputError: for a mistake in the call or in the tables.
    """
    options = _options(locals(), two_tables=against is not None)
    source = _table(table, "the table")
    held = scratch_for(table.sparkSession, scratch)
    if state is not None:
        history = check_state(
            options, [], None, lambda: table.sparkSession, has_truth=truth is not None
        )
        tables, facts = dedup_batch(source, history, options, held)
    else:
        reference = None if against is None else _table(against, "the reference")
        true_pairs = None if truth is None else _table(truth, "the truth")
        tables, facts = dedup_table(source, reference, options, held, true_pairs)
    return DedupResult(**tables, run={"options": options.describe(), **facts})


def explain(
    left: DataFrame,
    right: DataFrame | None = None,
    *,
    on: Names,
    right_on: Names | None = None,
    id: str | None = None,
    right_id: str | None = None,
    measure: str = "jaccard",
    threshold: Number | None = None,
    radius: Number | None = None,
    tokens: str | None = None,
    kind: str | None = None,
    block: Names | None = None,
    top_k: int | None = None,
    recall: Number = 1,
    filter: str = "auto",
    seed: int | None = None,
    partitions: int | None = None,
    task_memory: int | None = None,
    rows: int | None = None,
    executors: int | None = None,
    scratch: str | None = None,
) -> dict[str, Any]:
    """The plan of `join` and its predicted cost, as `nearjoin explain --json` prints them.

    It takes the snapshots that `join` would, and holds them in the same places.

    Raises:
        InputError: for a mistake in the call or in the tables.
    """
    options = _options(locals(), two_tables=right is not None)
    plan = explain_join(*_sides(left, right), options, scratch_for(left.sparkSession, scratch))
    return {"options": options.describe(), **plan}


def _sides(left: DataFrame, right: DataFrame | None) -> tuple[Table, Table | None]:
    if right is None:
        return _table(left, "the table"), None
    return _table(left, "the left table"), _table(right, "the right table")


def _options(arguments: dict[str, Any], *, two_tables: bool) -> Options:
    keywords = {name: value for name, value in arguments.items() if name not in _NOT_OPTIONS}
    return Options.parse(two_tables, **keywords)


def _table(frame: DataFrame, label: str) -> Table:
    if not hasattr(frame, "mapInArrow"):
        raise InputError(
            f"Give {label} as a Spark DataFrame, not as {type(frame).__name__}. "
            "spark.createDataFrame and spark.read make one."
        )
    return table_of(frame, label)
