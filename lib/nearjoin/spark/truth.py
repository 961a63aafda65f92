"""Precision, recall and F1 against pairs that are known to be true."""

import logging
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nearjoin.errors import InputError
from nearjoin.measures.catalogue import Criterion
from nearjoin.options import Options
from nearjoin.spark.clusters import count_groups
from nearjoin.spark.components import connected_components, edges_for_one_task, oriented
from nearjoin.spark.inputs import Input
from nearjoin.spark.keeping import keep_and_count
from nearjoin.spark.snapshots import snapshot
from nearjoin.spark.tables import ENDS, Scratch, Table, column

logger = logging.getLogger("nearjoin")

_LINK_STEPS = 20


def read_truth(truth: Table, inputs: list[Input], scratch: Scratch) -> DataFrame:
    """The distinct true pairs whose ids the inputs have, as `left_id` and `right_id`.

    They are the columns of those names, or else the table's two columns, either way round.
    """
    names = list(ENDS) if set(ENDS) <= set(truth.frame.columns) else truth.frame.columns
    if len(names) != 2:
        raise InputError(
            f"{truth.label} has {len(names)} columns, but --truth takes pairs of ids. "
            "Give it two columns, or name them left_id and right_id."
        )
    given = truth.frame.select(*map(column, names)).distinct()
    if not truth.is_repeatable:
        given = snapshot(given, truth.label, scratch)
    total = given.count()
    pairs, known = keep_and_count(_known_pairs(given, names, inputs), scratch)
    if known < total and len(inputs) == 2:
        turned = keep_and_count(_known_pairs(given, names[::-1], inputs), scratch)
        pairs, known = max((pairs, known), turned, key=lambda counted: counted[1])
    if not known:
        raise InputError(
            f"No pair of {truth.label} has ids that are in the input. Check --truth and --id."
        )
    if known < total:
        logger.warning(
            "%s of the %s pairs of %s have an id that is not in the input, and are left out.",
            f"{total - known:,}",
            f"{total:,}",
            truth.label,
        )
    return pairs


def score_links(links: DataFrame, true_pairs: DataFrame, used: Criterion) -> list[dict[str, Any]]:
    """As the best scores are linked first, a stricter limit keeps just the links that meet it."""
    criteria = [used, *used.stricter(_LINK_STEPS)]
    marked = links.join(true_pairs.withColumn("is_true", F.lit(True)), list(ENDS), how="left")
    counts = []
    for criterion in criteria:
        score, limit = F.col("score"), float(criterion.limit)
        meets = score <= limit if criterion.is_distance else score >= limit
        counts += [F.count_if(meets), F.count_if(meets & F.col("is_true"))]
    row, true = marked.agg(*counts).collect()[0], true_pairs.count()
    return [_quality(c, row[2 * i], row[2 * i + 1], true) for i, c in enumerate(criteria)]


class TrueClusters:
    """Rows that true pairs connect are duplicates, whether or not their own pair is listed."""

    def __init__(self, true_pairs: DataFrame, scratch: Scratch, options: Options) -> None:
        edges = oriented(true_pairs.where(F.col("left_id") != F.col("right_id")))
        small = edges_for_one_task(options.task_memory << 20)
        labels = connected_components(edges, edges.count(), scratch, small)
        self._labels = scratch.keep(labels.withColumnRenamed("cluster_id", "true_id"))
        self._pairs = count_groups(self._labels, "true_id")["pairs"]

    def score(self, members: DataFrame, criterion: Criterion) -> dict[str, Any]:
        both = members.join(self._labels, "id", how="inner")
        found = count_groups(members, "cluster_id")["pairs"]
        right = count_groups(both, "cluster_id", "true_id")["pairs"]
        return _quality(criterion, found, right, self._pairs)


def _known_pairs(given: DataFrame, names: list[str], inputs: list[Input]) -> DataFrame:
    sources = (inputs[0], inputs[-1])
    ids = [
        source.frame.select(source.id.alias(end)) for source, end in zip(sources, ENDS, strict=True)
    ]
    # Through text, so that the ids of a CSV file and of a typed table meet.
    pairs = given.select(
        *(
            _as_type_of(given, name, known).alias(end)
            for name, known, end in zip(names, ids, ENDS, strict=True)
        )
    )
    for known, end in zip(ids, ENDS, strict=True):
        pairs = pairs.join(known, end, how="semi")
    return pairs.select(*ENDS).distinct()


def _as_type_of(given: DataFrame, name: str, ids: DataFrame) -> Column:
    kind = ids.schema[0].dataType
    if given.schema[name].dataType == kind:
        return column(name)
    return column(name).cast("string").try_cast(kind)


def _quality(criterion: Criterion, found: int, right: int, true: int) -> dict[str, Any]:
    return {
        "radius" if criterion.is_distance else "threshold": float(criterion.limit),
        "precision": right / found if found else 1.0,
        "recall": right / true if true else 1.0,
        "f1": 2 * right / (found + true) if found + true else 1.0,
    }
