"""The join: every pair that meets the threshold."""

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
from nearjoin.stages.search.search import plan_search
from nearjoin.steps.pairs import Pairs


def join(scans: list[Scan], options: Options, output: Output | None) -> Result:
    """The pairs stream to the output. Without one or an audit, nothing is searched yet."""
    top_k, criterion = options.top_k, options.criterion
    most_pairs = None if output is None or top_k or options.audit else output.most_pairs

    inputs = open_inputs(scans, options)
    carried = carried_columns(inputs, options.carry)
    prepared = prepare(inputs, options)
    search = plan_search(prepared, lists_pairs=not (top_k or most_pairs))
    goal = Pairs(most_rows=most_pairs) if most_pairs else Pairs(top_k)
    pairs = search.pairs(goal, counted=bool(output or options.audit))
    pairs = best_partners(pairs, top_k, criterion)

    facts: dict[str, Any] = {}
    if options.audit:
        # Stored, so that the audit checks the very pairs that are given out.
        found = pairs.materialise()
        either_way = search.plan.self_join and search.plan.measure.is_symmetric and not top_k

        def mark(true: Table) -> Table:
            return among(found.table, best_partners(true, top_k, criterion), either_way=either_way)

        facts = search.facts(found.counters) | {"pairs": found.rows}
        pairs, facts["audit"] = found.table, audit(search, options, mark)

    pairs = with_carried(pairs, inputs, carried)
    if output is not None:
        own = own_schema("pairs", pairs, inputs, carried)
        pairs, count, counters, _ = output.deliver("pairs", pairs, own)
        facts = facts or search.facts(counters) | ({} if most_pairs else {"pairs": count})
    return Result({"pairs": pairs}, facts, ReportInputs(prepared, pairs), inputs, carried)
