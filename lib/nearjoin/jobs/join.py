"""The join: every pair that meets the threshold, or each left row's best partners."""

from typing import Any

from nearjoin.engines.base import Scan, Table
from nearjoin.jobs.results import Output, Result, own_schema
from nearjoin.options import Options
from nearjoin.report.inputs import ReportInputs
from nearjoin.stages.evaluate.audit import among, audit
from nearjoin.stages.prepare.opening import open_inputs
from nearjoin.stages.prepare.prepared import prepare
from nearjoin.stages.resolve.carry import carried_columns, with_carried
from nearjoin.stages.resolve.top_k import best_partners
from nearjoin.stages.resolve.unmatched import unmatched_rows
from nearjoin.stages.search.nearest import NearestSearch, plan_nearest
from nearjoin.stages.search.search import PlannedSearch, plan_search
from nearjoin.steps.pairs import Pairs


def join(scans: list[Scan], options: Options, output: Output | None) -> Result:
    """The pairs stream to the output. Without one, nothing is searched unless they are stored."""
    top_k, criterion = options.top_k, options.criterion
    # So that the audit and the unmatched rows go by the very pairs that are given out.
    is_stored = bool(options.audit) or options.how != "inner"
    most_pairs = None if output is None or top_k or is_stored else output.most_pairs

    inputs = open_inputs(scans, options)
    carried = carried_columns(inputs, options.carry)
    prepared = prepare(inputs, options)
    counted = is_stored or output is not None
    search: PlannedSearch | NearestSearch
    if top_k and not criterion.has_limit:
        search = plan_nearest(prepared, top_k)
        pairs = search.pairs(counted=counted)
    else:
        search = plan_search(prepared, lists_pairs=not (top_k or most_pairs))
        goal = Pairs(most_rows=most_pairs) if most_pairs else Pairs(top_k)
        pairs = best_partners(search.pairs(goal, counted=counted), top_k, criterion)

    facts: dict[str, Any] = {}
    if is_stored:
        found = pairs.materialise()
        pairs, facts = found.table, search.facts(found.counters) | {"pairs": found.rows}
        either_way = search.plan.self_join and search.plan.measure.is_symmetric and not top_k

        def mark(true: Table) -> Table:
            return among(found.table, best_partners(true, top_k, criterion), either_way=either_way)

        if options.audit:
            facts["audit"] = audit(search, options, mark)
        if options.how != "inner":
            unmatched = unmatched_rows(pairs, inputs, options.how, either_way=either_way)
            for side, alone in unmatched.items():
                pairs, facts[f"unmatched_{side}"] = pairs.union(alone.table), alone.rows

    pairs = with_carried(pairs, inputs, carried)
    if output is not None:
        own = own_schema("pairs", pairs, inputs, carried)
        pairs, count, counters, _ = output.deliver("pairs", pairs, own)
        facts = facts or search.facts(counters) | ({} if most_pairs else {"pairs": count})
    return Result({"pairs": pairs}, facts, ReportInputs(prepared, pairs), inputs, carried)
