"""The part of each job that differs under `--measure learned`. No other run imports it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from nearjoin.engines.base import Stored, Table
from nearjoin.engines.expressions import col
from nearjoin.jobs.clustering import Clustering, Clusters
from nearjoin.report.learned import Decisions
from nearjoin.stages.learn.scoring import Scorer, score_candidates
from nearjoin.stages.prepare.prepared import Prepared
from nearjoin.stages.resolve.clusters import choose_survivors
from nearjoin.stages.resolve.learned import (
    label_members,
    link_scores,
    pair_scores,
    record_pairs,
    row_pairs,
    whole_clusters,
)
from nearjoin.stages.resolve.survivors import Priority
from nearjoin.stages.resolve.top_k import best_partners
from nearjoin.steps.learned.model import rescore_pairs


def pairs_to_join(prepared: Prepared) -> tuple[Table, dict[str, Any], Decisions]:
    top_k, criterion = prepared.options.top_k, prepared.options.criterion
    scorer, odds = score_candidates(prepared)
    scores = pair_scores(odds)
    pairs = row_pairs(scores.where(col("score") >= float(criterion.limit)), scorer.sides)
    if len(scorer.sides) == 1 and top_k:
        pairs = pairs.union(pairs.with_columns(left_id=col("right_id"), right_id=col("left_id")))
    found = best_partners(pairs, top_k, criterion).materialise()
    return found.table, scorer.facts() | {"pairs": found.rows}, Decisions(scorer, scores)


def pairs_to_link(
    prepared: Prepared,
) -> tuple[Stored, dict[str, Any], Callable[[Table], Decisions]]:
    """The function takes the links that are then chosen, and gives what the report shows."""
    scorer, odds = score_candidates(prepared)
    scores = link_scores(odds, scorer).table
    likely = scores.where(col("score") >= float(prepared.options.criterion.limit))
    pairs = row_pairs(likely, scorer.sides, prepared.options.match).materialise()
    facts = scorer.facts() | {"pairs": pairs.rows}
    return pairs, facts, lambda links: Decisions(scorer, scores, record_pairs(links, scorer.sides))


def learned_clustering(prepared: Prepared) -> Clustering:
    """The candidates are scored once, and can then be clustered at any threshold."""
    return partial(_cluster, *score_candidates(prepared))


def _cluster(scorer: Scorer, odds: Stored, prepared: Prepared, priority: Priority) -> Clusters:
    threshold = float(prepared.options.criterion.limit)
    labels, odds = whole_clusters(odds, scorer, threshold)
    members = choose_survivors(label_members(labels.table, scorer.sides[0].members), priority)
    score = partial(rescore_pairs, scorer.model, threshold)
    learned = Decisions(scorer, pair_scores(odds), labels.table)
    return Clusters(members, scorer.facts(), prepared.sides[0].rows, score, learned=learned)
