"""Deduplication: cluster the near-duplicates and keep one row of each cluster."""

from functools import cache, partial

from nearjoin.engines.base import Scan, Table
from nearjoin.engines.expressions import coalesce, col, is_null, when
from nearjoin.errors import InputError
from nearjoin.jobs.clustering import Clustering, cluster_rows
from nearjoin.jobs.results import Output, Result, deliver
from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.report.inputs import ReportInputs
from nearjoin.stages.evaluate.removals import check_chaining, sample_removals
from nearjoin.stages.prepare.inputs import Input
from nearjoin.stages.prepare.opening import open_inputs
from nearjoin.stages.prepare.prepared import prepare
from nearjoin.stages.resolve.clusters import IS_REMOVED, count_groups
from nearjoin.stages.resolve.survivors import priority_of


def dedup(scans: list[Scan], options: Options, output: Output | None, truth: Scan | None) -> Result:
    """A second scan is a reference."""
    is_learned = options.criterion.is_learned
    if is_learned and len(scans) > 1:
        raise InputError(
            "--against does not go with --measure learned. Use link --match many-to-one, and then "
            "dedup its unmatched_left; or give another measure and its --threshold."
        )
    source, *_ = inputs = open_inputs(scans, options, whole=1)
    prepared = prepare(inputs, options)
    priority = priority_of(source, prepared.sides[0].rows, options.keep)
    if truth is not None:  # Before the search, so that a mistake in it shows at once.
        from nearjoin.stages.evaluate.truth import read_truth, score_clusters

        true_pairs = read_truth(truth, [source])

    cluster: Clustering = cluster_rows
    if is_learned:
        from nearjoin.jobs.learned import learned_clustering

        cluster = learned_clustering(prepared)
    members, facts, rows, score, matches, learned = cluster(prepared, priority)

    begin_stage("Measuring the clusters")
    facts |= count_groups(members, "cluster_id")
    removals = cache(partial(sample_removals, members, rows, score, prepared, facts["removed"]))
    may_chain = options.cluster != "direct" and facts["largest_cluster"] > 2 and not is_learned
    facts["chained"] = check_chaining(removals() if may_chain else [], facts["largest_cluster"])
    facts = facts if matches is None else matches.added_to(facts)
    facts["kept"] = facts["clusters"] = prepared.row_counts[0] - facts["removed"]

    if truth is not None:
        facts["truth"] = score_clusters(
            members, true_pairs, prepared, lambda stricter: cluster(stricter, priority).members
        )

    matched = None if matches is None else matches.pairs
    tables = _tables(source, members, matched, facts["removed"])
    report = ReportInputs(prepared, matched, members, removals, learned=learned)
    return deliver(Result(tables, facts, report, inputs), output)


def _tables(source: Input, members: Table, matches: Table | None, count: int) -> dict[str, Table]:
    """`count` rows are removed."""
    removed = members.where(IS_REMOVED).select("id")
    everyone = source.rows.select(id=source.id).join(members, "id", "left", 2 * count)
    own_if_alone = {name: coalesce(col(name), col("id")) for name in ("cluster_id", "survivor_id")}
    everyone = everyone.select("id", **own_if_alone)
    if matches is not None:
        matches = matches.select(
            id=col("left_id"), match_id=col("right_id"), match_score=col("score")
        )
        removed = removed.union(matches.select("id"))
        survivor = when(is_null(col("match_id")), col("survivor_id"))
        everyone = everyone.join(matches, "id", "left", count).with_columns(survivor_id=survivor)
    return {"kept": source.without(removed, count), "clusters": everyone}
