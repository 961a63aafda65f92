"""Record linkage: each row of one table, or of both, is linked to at most one of the other."""

from nearjoin.engines.base import Scan
from nearjoin.jobs.results import Output, Result, deliver
from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.report.inputs import ReportInputs
from nearjoin.stages.prepare.opening import open_inputs
from nearjoin.stages.prepare.prepared import prepare
from nearjoin.stages.resolve.carry import carried_columns, with_carried
from nearjoin.stages.resolve.matching import choose_links, count_linked
from nearjoin.stages.resolve.top_k import best_first
from nearjoin.stages.search.search import plan_search
from nearjoin.steps.pairs import Pairs


def link(scans: list[Scan], options: Options, output: Output | None, truth: Scan | None) -> Result:
    left, right = inputs = open_inputs(scans, options, whole=2)
    carried = carried_columns(inputs, options.carry)
    prepared = prepare(inputs, options)
    if truth is not None:  # Before the search, so that a mistake in it shows at once.
        from nearjoin.stages.evaluate.truth import read_truth, score_links

        true_pairs = read_truth(truth, inputs)

    decisions_of = None
    if options.criterion.is_learned:
        from nearjoin.jobs.learned import pairs_to_link

        pairs, facts, decisions_of = pairs_to_link(prepared)
    else:
        search = plan_search(prepared, lists_pairs=True)
        pairs = search.pairs(Pairs()).materialise()
        facts = search.facts(pairs.counters)
        if options.audit:
            from nearjoin.stages.evaluate.audit import audit_pairs

            facts["audit"] = audit_pairs(search, options, pairs.table)

    begin_stage(f"Choosing links among {pairs.rows:,} pairs")
    chosen = choose_links(
        pairs, options.match, prepared.edges_a_task, best_first(options.criterion)
    )
    links, linked = chosen.table, count_linked(chosen, options.match)
    facts |= {
        "links": chosen.rows,
        "unmatched_left": prepared.row_counts[0] - linked[0],
        "unmatched_right": prepared.row_counts[1] - linked[1],
    }
    if truth is not None:
        facts["truth"] = score_links(links, true_pairs, options.criterion)

    tables = {
        "links": with_carried(links, inputs, carried),
        "unmatched_left": left.without(links.select("left_id"), chosen.rows),
        "unmatched_right": right.without(links.select("right_id"), chosen.rows),
    }
    report = ReportInputs(prepared, links, learned=decisions_of(links) if decisions_of else None)
    return deliver(Result(tables, facts, report, inputs, carried), output)
