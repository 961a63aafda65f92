"""The clusters of `dedup` at one limit. `--truth` asks for them at several."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from nearjoin.engines.base import Step, Table
from nearjoin.jobs.reference import Matches, match_reference
from nearjoin.stages.prepare.prepared import Prepared
from nearjoin.stages.resolve.clusters import choose_survivors, label_rows, split_chains
from nearjoin.stages.resolve.survivors import Priority
from nearjoin.stages.search.search import plan_search
from nearjoin.steps.rescoring import score_pairs
from nearjoin.steps.spanning import SpanningForest

if TYPE_CHECKING:
    from nearjoin.report.learned import Decisions


class Clusters(NamedTuple):
    members: Table
    facts: dict[str, Any]
    rows: Table  # as `score` takes them
    score: Step
    matches: Matches | None = None
    learned: "Decisions | None" = None


Clustering = Callable[[Prepared, Priority], Clusters]


def cluster_rows(prepared: Prepared, priority: Priority) -> Clusters:
    # Rows that match the reference go first, so that none of them is the survivor of others.
    matches = match_reference(prepared) if len(prepared.sides) == 2 else None
    prepared = prepared if matches is None else prepared.only(matches.rest)

    search = plan_search(prepared, lists_pairs=False, only_a_forest=True)
    edges = search.pairs(SpanningForest()).materialise()
    labels, facts = label_rows(edges, prepared), search.facts(edges.counters)
    if prepared.options.audit:
        from nearjoin.stages.evaluate.audit import audit_clusters

        facts["audit"] = audit_clusters(search, prepared.options, labels)
    members = choose_survivors(labels, priority)
    if prepared.options.cluster == "direct":
        members = split_chains(members, prepared, search, priority)
    return Clusters(members, facts, search.rows[0], partial(score_pairs, search.plan), matches)
