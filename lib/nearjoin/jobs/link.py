"""Record linkage: each row of one table, or of both, is linked to at most one of the other."""

from functools import partial

from nearjoin.engines.base import Scan
from nearjoin.engines.expressions import col
from nearjoin.jobs.results import Output, Result, deliver
from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.report.inputs import ReportInputs
from nearjoin.report.learned import Decisions
from nearjoin.stages.evaluate.audit import among, audit
from nearjoin.stages.evaluate.truth import read_truth, score_links
from nearjoin.stages.learn.scoring import score_candidates
from nearjoin.stages.prepare.opening import open_inputs
from nearjoin.stages.prepare.prepared import prepare
from nearjoin.stages.resolve.carry import carried_columns, with_carried
from nearjoin.stages.resolve.learned import link_scores, record_pairs, row_pairs
from nearjoin.stages.resolve.matching import choose_links, count_linked
from nearjoin.stages.resolve.top_k import best_first
from nearjoin.stages.search.search import plan_search
from nearjoin.steps.pairs import Pairs


def link(scans: list[Scan], options: Options, output: Output | None, truth: Scan | None) -> Result:
    left, right = inputs = open_inputs(scans, options, whole=2)
    carried = carried_columns(inputs, options.carry)
    prepared = prepare(inputs, options)
    true_pairs = None if truth is None else read_truth(truth, inputs)

    if options.criterion.is_learned:
        scorer, odds = score_candidates(prepared)
        scores = link_scores(odds, scorer).table
        likely = scores.where(col("score") >= float(options.criterion.limit))
        pairs = row_pairs(likely, scorer.sides, options.match).materialise()
        facts = scorer.facts() | {"pairs": pairs.rows}
    else:
        search = plan_search(prepared, lists_pairs=True)
        pairs = search.pairs(Pairs()).materialise()
        facts = search.facts(pairs.counters)
        if options.audit:
            facts["audit"] = audit(search, options, partial(among, pairs.table))

    begin_stage(f"Choosing links among {pairs.rows:,} pairs")
    small, order = prepared.edges_a_task, best_first(options.criterion)
    links, count, *_ = chosen = choose_links(pairs, options.match, small, order)
    linked = count_linked(chosen, options.match)
    report = ReportInputs(prepared, links)
    if options.criterion.is_learned:
        report = report._replace(
            learned=Decisions(scorer, scores, record_pairs(links, scorer.sides))
        )

    facts |= {
        "links": count,
        "unmatched_left": prepared.row_counts[0] - linked[0],
        "unmatched_right": prepared.row_counts[1] - linked[1],
    }
    if true_pairs is not None:
        begin_stage("Scoring against the truth")
        facts["truth"] = score_links(links, true_pairs, options.criterion)

    tables = {
        "links": with_carried(links, inputs, carried),
        "unmatched_left": left.without(links.select("left_id"), count),
        "unmatched_right": right.without(links.select("right_id"), count),
    }
    return deliver(Result(tables, facts, report, inputs, carried), output)
