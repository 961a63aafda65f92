"""Record linkage: each row of two tables is linked to at most one row of the other."""

from functools import partial

from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.spark.audit import among, audit
from nearjoin.spark.carry import carried_columns, with_carried
from nearjoin.spark.components import edges_for_one_task
from nearjoin.spark.counters import keep_search
from nearjoin.spark.dataflow import plan_dataflow
from nearjoin.spark.inputs import open_inputs
from nearjoin.spark.keeping import broadcast_if_few, keep_and_count
from nearjoin.spark.matching import one_to_one
from nearjoin.spark.prepared import prepare
from nearjoin.spark.tables import Outcome, Scratch, Table
from nearjoin.spark.trail import Trail
from nearjoin.spark.truth import read_truth, score_links
from nearjoin.steps.pairs import Pairs


def link_tables(
    left: Table,
    right: Table,
    options: Options,
    scratch: Scratch,
    truth: Table | None = None,
    trail: Trail | None = None,
) -> Outcome:
    inputs = open_inputs([left, right], options, scratch, whole=2)
    carried = carried_columns(inputs, options.carry)
    prepared = prepare(inputs, options, trail)
    true_pairs = None if truth is None else read_truth(truth, inputs, scratch)
    dataflow = plan_dataflow(prepared, scratch, lists_pairs=True)
    pairs = keep_search(dataflow, dataflow.search(Pairs(), with_counters=True), scratch)
    begin_stage(f"Choosing links among {pairs.rows:,} pairs")
    small = edges_for_one_task(dataflow.plan.task_memory)
    is_distance = options.criterion.is_distance
    links, count = keep_and_count(
        one_to_one(pairs.frame, pairs.rows, scratch, small, is_distance=is_distance), scratch
    )
    if trail is not None:
        trail.pairs = links

    facts = pairs.facts | {
        "links": count,
        "unmatched_left": dataflow.row_counts[0] - count,
        "unmatched_right": dataflow.row_counts[1] - count,
    }
    if options.audit:
        begin_stage("Auditing")
        facts["audit"] = audit(dataflow, options, partial(among, pairs.frame))
    if true_pairs is not None:
        begin_stage("Scoring against the truth")
        facts["truth"] = score_links(links, true_pairs, options.criterion)
    tables = {
        "links": with_carried(links, inputs, carried),
        "unmatched_left": inputs[0].without(broadcast_if_few(links.select("left_id"), count)),
        "unmatched_right": inputs[1].without(broadcast_if_few(links.select("right_id"), count)),
    }
    return Outcome(tables, facts)
