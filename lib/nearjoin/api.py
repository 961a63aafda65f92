"""The functions that Python programs call."""

import logging
from dataclasses import dataclass
from typing import Any

from nearjoin.frames import Frames
from nearjoin.jobs import dedup as dedup_job
from nearjoin.jobs import join as join_job
from nearjoin.jobs import link as link_job
from nearjoin.jobs.results import Result
from nearjoin.options import Names, Number, Options, measure_of
from nearjoin.stages.evaluate.audit import describe_audit

# A DataFrame of pandas, Polars or Spark, or an Arrow table. None of their libraries is imported.
Frame = Any

_NOT_OPTIONS = ("table", "left", "right", "against", "truth", "engine", "scratch")


@dataclass(frozen=True)
class LinkResult:
    """The tables of `link`. `run` holds the options and the counts of run.json."""

    links: Frame
    unmatched_left: Frame
    unmatched_right: Frame
    run: dict[str, Any]
    model: dict[str, Any] | None = None  # under the measure "learned": what model.json holds


@dataclass(frozen=True)
class DedupResult:
    """The tables of `dedup`. `run` holds the options and the counts of run.json."""

    kept: Frame
    clusters: Frame
    run: dict[str, Any]
    merges: Frame | None = None  # with `state`
    model: dict[str, Any] | None = None  # under the measure "learned": what model.json holds


def join(
    left: Frame,
    right: Frame | None = None,
    *,
    on: Names,
    right_on: Names | None = None,
    id: Names | None = None,
    right_id: Names | None = None,
    row_ids: bool = False,
    measure: str | None = None,
    model: Any = None,
    threshold: Number | None = None,
    radius: Number | None = None,
    tokens: str | None = None,
    ignore: Names | None = None,
    kind: str | None = None,
    block: Names | None = None,
    right_block: Names | None = None,
    carry: Names | None = None,
    top_k: int | None = None,
    how: str = "inner",
    recall: Number = 1,
    audit: int | None = None,
    filter: str = "auto",
    seed: int | None = None,
    partitions: int | None = None,
    task_memory: int | None = None,
    engine: str = "auto",
    scratch: str | None = None,
) -> Frame:
    """Find every pair of rows that meets the threshold, within one table or across two.

    Tables of pandas, Polars and Arrow are joined in this process, and Spark DataFrames in their
    session. On Spark the call checks the rows and plans; each action on the result then searches.

    Args:
        left: a DataFrame of pandas, Polars or Spark, or an Arrow table.
        right: a second table. Without it `left` is joined to itself.
        on: the column to compare, or a list of them. Text columns are joined with a space. Here
            and below, "a.b" names a field of a struct.
        right_on: the same for `right`, if its names differ.
        id: the column of unique ids, or a list of columns, which makes each id a struct. By
            default `id`, or else the row's position from 0.
        right_id: the same for `right`.
        row_ids: use the row's position although there is a column `id`.
        measure: how two rows are scored, such as jaccard, tfidf, cosine or levenshtein. By
            default jaccard. "learned" weighs the columns one by one and gives a probability.
        model: for "learned": the `model` of an earlier result, or the path of a model.json. Then
            nothing is learned.
        threshold: for a similarity, the least score of a pair.
        radius: for a distance, the greatest score of a pair.
        tokens: how text becomes a set: char:N, word:N or split:SEP. By default char:3.
        ignore: "accents", "punctuation" or a list of both, to leave out of compared text.
        kind: "set" or "vector", for a column that could be either.
        block: columns on which two rows must be equal to be compared.
        right_block: the same for `right`, if its names differ.
        carry: columns to copy into the result, as left_NAME and right_NAME.
        top_k: keep only so many best partners of each left row. It needs no threshold or radius.
        how: "left" adds the left rows that have no pair, with nulls for the other side and the
            score. "full" adds those of both sides.
        recall: the least chance of finding each pair. At 1 no pair is missed.
        audit: measure the recall by brute force on so many rows, and log it.
        filter: a family of filters to use instead of the planner's choice.
        seed: of all randomness. By default it is fixed.
        partitions: the number of search tasks. By default it follows from the data.
        task_memory: the memory of one task, in MiB. By default 1024.
        engine: "local" or "spark" refuses a table that would run on the other.
        scratch: a folder for what does not fit in memory, or on Spark for intermediate tables,
            which then stay there until Python exits.

    Returns:
        A table of the kind of `left`, with `left_id`, `right_id` and `score`, in no order. A
        self-join has each pair once, unless the measure or `top_k` gives it a direction.

    Raises:
        InputError: for a mistake in the call or in the tables.

    Example:
        >>> import nearjoin, pyarrow
        >>> shops = pyarrow.table({"name": ["Corner Bakery", "Old Mill", "corner bakery"]})
        >>> nearjoin.join(shops, on="name", threshold=0.8).to_pylist()
        [{'left_id': 0, 'right_id': 2, 'score': 1.0}]
    """
    options = _options("join", locals(), two_tables=right is not None)
    frames = Frames(_sides(left, right), options, engine, scratch)
    result = join_job.join(frames.scans, options, frames.output)
    if frames.is_command:
        return result
    if options.audit:
        # A table has nowhere to carry this, and only warnings are shown by default.
        logging.getLogger("nearjoin").warning("Audit: %s.", describe_audit(result.facts["audit"]))
    _warn_of_learning(result)
    return frames.give_back(result)["pairs"]


def link(
    left: Frame,
    right: Frame,
    *,
    on: Names,
    right_on: Names | None = None,
    id: Names | None = None,
    right_id: Names | None = None,
    row_ids: bool = False,
    measure: str | None = None,
    model: Any = None,
    threshold: Number | None = None,
    radius: Number | None = None,
    tokens: str | None = None,
    ignore: Names | None = None,
    kind: str | None = None,
    block: Names | None = None,
    right_block: Names | None = None,
    carry: Names | None = None,
    match: str = "one-to-one",
    truth: Frame | None = None,
    recall: Number = 1,
    audit: int | None = None,
    filter: str = "auto",
    seed: int | None = None,
    partitions: int | None = None,
    task_memory: int | None = None,
    engine: str = "auto",
    scratch: str | None = None,
) -> LinkResult:
    """Link each row to at most one row of the other table, best score first.

    Args:
        left: a DataFrame of pandas, Polars or Spark, or an Arrow table.
        right: the other table.
        measure: by default "learned", or with a threshold or a radius, tfidf.
        match: under "many-to-one" a right row may have any number of links, and under
            "one-to-many" a left row.
        truth: a table of true pairs of ids. `run["truth"]` then has precision, recall and F1.
        on, measure, threshold and the other keywords: as for `join`.

    Returns:
        `links` with `left_id`, `right_id` and `score`; the rows of each table that have no link;
        `run`; and any learned `model`. The tables are of the kind that was given. On Spark the call
        computes the links, and holds them on the executors or under `scratch`.

    Raises:
        InputError: for a mistake in the call or in the tables.

    Example:
        >>> import nearjoin, pyarrow
        >>> firms = pyarrow.table({"id": [7, 8], "name": ["Acme Tools Ltd", "Old Mill"]})
        >>> bills = pyarrow.table({"id": ["b1"], "name": ["ACME TOOLS"]})
        >>> result = nearjoin.link(firms, bills, on="name", threshold=0.5)
        >>> result.links.select(["left_id", "right_id"]).to_pylist()
        [{'left_id': 7, 'right_id': 'b1'}]
    """
    options = _options("link", locals(), two_tables=True)
    tables = {"the left table": left, "the right table": right}
    frames = Frames(tables | _optional(truth=truth), options, engine, scratch)
    result = link_job.link(frames.scans, options, frames.output, frames.truth)
    linked: LinkResult = _given_back(LinkResult, result, frames, options)
    return linked


def dedup(
    table: Frame,
    *,
    on: Names,
    id: Names | None = None,
    row_ids: bool = False,
    measure: str | None = None,
    model: Any = None,
    threshold: Number | None = None,
    radius: Number | None = None,
    tokens: str | None = None,
    ignore: Names | None = None,
    kind: str | None = None,
    block: Names | None = None,
    right_block: Names | None = None,
    keep: str | None = None,
    cluster: str = "components",
    against: Frame | None = None,
    state: str | None = None,
    right_on: Names | None = None,
    right_id: Names | None = None,
    truth: Frame | None = None,
    recall: Number = 1,
    audit: int | None = None,
    filter: str = "auto",
    seed: int | None = None,
    partitions: int | None = None,
    task_memory: int | None = None,
    engine: str = "auto",
    scratch: str | None = None,
) -> DedupResult:
    """Cluster the near-duplicates and keep one row of each cluster.

    Args:
        table: a DataFrame of pandas, Polars or Spark, or an Arrow table.
        measure: by default "learned", or with a threshold or a radius, jaccard.
        keep: which row of a cluster survives: min:COLUMN, max:COLUMN or longest. By default, and
            in a tie, that with the smallest id.
        cluster: "components" joins rows through any chain of pairs. "direct" removes only rows
            that are themselves similar to their survivor.
        against: a reference table. The rows that match it are removed too.
        state: a folder that remembers the rows, so that the table is one batch after others.
        right_on, right_id, right_block: the columns of `against`, if their names differ.
        truth: a table of true pairs of ids. `run["truth"]` then has precision, recall and F1.
        on, measure, threshold and the other keywords: as for `join`.

    Returns:
        `kept`, the surviving rows; `clusters`, with each row's `id`, `cluster_id` and
        `survivor_id`; `run`; any learned `model`; and with `state`, the `merges` of earlier
        clusters. The tables are of the kind that was given. On Spark the call computes the
        clusters, and holds them on the executors or under `scratch`.

    Raises:
        InputError: for a mistake in the call or in the tables.

    Example:
        >>> import nearjoin, pyarrow
        >>> shops = pyarrow.table({"name": ["Corner Bakery", "Old Mill", "corner bakery"]})
        >>> nearjoin.dedup(shops, on="name", threshold=0.8).kept.to_pydict()
        {'name': ['Corner Bakery', 'Old Mill']}
    """
    options = _options("dedup", locals(), two_tables=against is not None)
    tables = {"the table": table} | _optional(reference=against, truth=truth)
    frames = Frames(tables, options, engine, scratch)
    if state is None:
        result = dedup_job.dedup(frames.scans, options, frames.output, frames.truth)
    else:
        result = _dedup_batch(frames, state, options)
    deduplicated: DedupResult = _given_back(DedupResult, result, frames, options)
    return deduplicated


def explain(
    left: Frame,
    right: Frame | None = None,
    *,
    on: Names,
    right_on: Names | None = None,
    id: Names | None = None,
    right_id: Names | None = None,
    row_ids: bool = False,
    measure: str = "jaccard",
    threshold: Number | None = None,
    radius: Number | None = None,
    tokens: str | None = None,
    ignore: Names | None = None,
    kind: str | None = None,
    block: Names | None = None,
    right_block: Names | None = None,
    top_k: int | None = None,
    recall: Number = 1,
    filter: str = "auto",
    seed: int | None = None,
    partitions: int | None = None,
    task_memory: int | None = None,
    rows: int | None = None,
    executors: int | None = None,
    engine: str = "auto",
    scratch: str | None = None,
) -> dict[str, Any]:
    """Plan a join and predict its cost, without running it.

    Args:
        left, right, on, measure, threshold and the other keywords: as for `join`.
        rows: also project the cost to a left table of so many rows.
        executors: also project the cost to so many cores in all.

    Returns:
        What `nearjoin explain --json` prints: the chosen `filter`, `expected_pairs`, `seconds`,
        the `alternatives` and more.

    Raises:
        InputError: for a mistake in the call or in the tables.

    Example:
        >>> import nearjoin, pyarrow
        >>> shops = pyarrow.table({"name": ["Corner Bakery", "Old Mill", "corner bakery"]})
        >>> nearjoin.explain(shops, on="name", threshold=0.8)["expected_pairs"]
        1
    """
    options = _options("explain", locals(), two_tables=right is not None)
    from nearjoin.jobs.explain import explain as explain_join

    frames = Frames(_sides(left, right), options, engine, scratch)
    plan = explain_join(frames.scans, options)
    return {"options": options.describe(), "engine": frames.engine.name, **plan}


def _options(command: str, arguments: dict[str, Any], *, two_tables: bool) -> Options:
    keywords = {name: value for name, value in arguments.items() if name not in _NOT_OPTIONS}
    return Options.parse(two_tables, **keywords | {"measure": measure_of(command, keywords)})


def _dedup_batch(frames: Frames, location: str, options: Options) -> Result:
    from nearjoin.jobs.batches import dedup_batch
    from nearjoin.state.folder import locate_state, open_state

    if frames.state is not None:
        return dedup_batch(frames.scans[0], frames.state, options, frames.output)
    store = locate_state(location, frames.engine.store_at, has_truth=frames.truth is not None)
    with open_state(store, options) as state:
        return dedup_batch(frames.scans[0], state, options, frames.output)


def _sides(left: Frame, right: Frame | None) -> dict[str, Frame]:
    return (
        {"the table": left} if right is None else {"the left table": left, "the right table": right}
    )


def _optional(**tables: Frame | None) -> dict[str, Frame]:
    return {f"the {name}": table for name, table in tables.items() if table is not None}


def _warn_of_learning(result: Result) -> None:
    if warning := result.facts.get("learned", {}).get("warning"):
        logging.getLogger("nearjoin").warning("The data gave %s.", warning)


def _given_back(kind: Any, result: Result, frames: Frames, options: Options) -> Any:
    if frames.is_command:
        return result
    _warn_of_learning(result)
    run = {"options": options.describe(), "engine": frames.engine.name, **result.facts}
    return kind(**frames.give_back(result), run=run, model=result.model)
