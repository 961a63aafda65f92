"""Precision, recall and F1 against pairs that are known to be true."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pyarrow as pa

from nearjoin.engines.base import Scan, Table
from nearjoin.engines.data_types import is_key, type_name
from nearjoin.engines.expressions import Aggregate, Expr, col, count, lit, struct, text
from nearjoin.errors import InputError
from nearjoin.measures.catalogue import Criterion
from nearjoin.progress import begin_stage
from nearjoin.stages.prepare.inputs import Input
from nearjoin.stages.prepare.prepared import Prepared
from nearjoin.stages.resolve.clusters import count_groups
from nearjoin.stages.resolve.components import connected_components
from nearjoin.stages.search.ends import oriented
from nearjoin.stages.search.search import ENDS
from nearjoin.stages.tables import count_rows, parts_of

logger = logging.getLogger("nearjoin")

# How many stricter limits are scored.
_LINK_STEPS, _CLUSTER_STEPS = 20, 10


def read_truth(truth: Scan, inputs: list[Input]) -> Table:
    """The distinct true pairs whose ids the inputs have, as `left_id` and `right_id`.

    They are the columns of those names, or else all the table's columns: those of one id and then
    those of the other, either way round.
    """
    widths = [len(source.ids) for source in (inputs[0], inputs[-1])]
    names = list(ENDS) if set(ENDS) <= set(truth.columns) else truth.columns
    is_distinct = len([name for name in truth.columns if name in names]) == len(set(names))
    if len(names) not in (2, sum(widths)) or not is_distinct:
        raise InputError(
            f"{truth.label} has {len(names)} columns, but --truth takes pairs of ids. Give it "
            f"{sum(widths)} columns of different names, or name two left_id and right_id."
        )
    unused = [name for name in truth.columns if name not in names]
    given = truth.open(unused, None, whole=False)[0]
    cells = [cell for name in names for cell, _ in parts_of(given, name)]
    given = given.select(**{f"c{place}": cell for place, cell in enumerate(cells)})
    are_ids = all(is_key(kind) or kind == pa.null() for kind in given.schema.types)
    if len(cells) != sum(widths) or not are_ids:
        kinds = " and ".join(map(type_name, given.schema.types))
        raise InputError(f"{truth.label} has {kinds}, but --truth takes pairs of ids. Check it.")
    given, names = given.aggregate(given.columns), given.columns
    total = count_rows(given)
    pairs, known, *_ = _known_pairs(given, names, inputs).materialise()
    if known < total and len(inputs) == 2:
        turned = _known_pairs(given, names[widths[1] :] + names[: widths[1]], inputs).materialise()
        pairs, known = max((pairs, known), turned[:2], key=lambda counted: counted[1])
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


def score_links(links: Table, true_pairs: Table, used: Criterion) -> list[dict[str, Any]]:
    """As the best scores are linked first, a stricter limit keeps just the links that meet it."""
    begin_stage("Scoring against the truth")
    criteria = [used, *used.stricter(_LINK_STEPS)]
    marked = links.join(true_pairs.with_columns(is_true=lit(True)), ENDS, "left")
    counts: dict[str, Aggregate] = {}
    for step, criterion in enumerate(criteria):
        score, limit = col("score"), float(criterion.limit)
        meets = score <= limit if criterion.is_distance else score >= limit
        counts |= {f"found_{step}": count(meets), f"right_{step}": count(meets & col("is_true"))}
    row, true = [*marked.summarise(**counts).values()], count_rows(true_pairs)
    return [_quality(c, row[2 * i], row[2 * i + 1], true) for i, c in enumerate(criteria)]


def score_clusters(
    members: Table, true_pairs: Table, prepared: Prepared, cluster: Callable[[Prepared], Table]
) -> list[dict[str, Any]]:
    """At the limit that gave `members`, and at stricter ones, whose members `cluster` gives.

    Rows that true pairs connect are duplicates, whether or not their own pair is listed.
    """
    begin_stage("Scoring against the truth")
    edges = oriented(true_pairs.where(col("left_id").differs_from(col("right_id"))))
    labels = connected_components(edges, count_rows(edges), prepared.edges_a_task)
    labels = labels.select("id", true_id=col("cluster_id")).stored()
    true = count_groups(labels, "true_id")["pairs"]

    def score(members: Table, criterion: Criterion) -> dict[str, Any]:
        found = count_groups(members, "cluster_id")["pairs"]
        right = count_groups(members.join(labels, "id", "inner"), "cluster_id", "true_id")["pairs"]
        return _quality(criterion, found, right, true)

    scores = [score(members, prepared.options.criterion)]
    for criterion in prepared.options.criterion.stricter(_CLUSTER_STEPS):
        options = replace(prepared.options, criterion=criterion, audit=None)
        scores.append(score(cluster(replace(prepared, options=options)), criterion))
    return scores


def _known_pairs(given: Table, names: list[str], inputs: list[Input]) -> Table:
    """`names` are the columns of the left id, and then those of the right."""
    cut, sources = len(inputs[0].ids), (inputs[0], inputs[-1])
    ends = list(zip(ENDS, (names[:cut], names[cut:]), sources, strict=True))
    pairs = given.select(**{end: _as_id_of(source, given, own) for end, own, source in ends})
    for end, _, source in ends:
        pairs = pairs.join(source.rows.select(**{end: source.id}), end, "semi")
    return pairs.aggregate(ENDS)


def _as_id_of(source: Input, given: Table, names: list[str]) -> Expr:
    """Through text, so that the ids of a CSV file and of a typed table meet."""
    parts = {}
    for part, name in zip(source.ids, names, strict=True):
        is_alike = given.type_of(name) == (kind := source.type_of(part)) != pa.string()
        parts[part] = col(name) if is_alike else text(col(name)).parse(kind)
    return struct(**parts) if len(parts) > 1 else parts[source.ids[0]]


def _quality(criterion: Criterion, found: int, right: int, true: int) -> dict[str, Any]:
    return {
        "radius" if criterion.is_distance else "threshold": float(criterion.limit),
        "precision": right / found if found else 1.0,
        "recall": right / true if true else 1.0,
        "f1": 2 * right / (found + true) if found + true else 1.0,
    }
