"""The join: every pair that meets the threshold, or each left row's best partners."""

from typing import TYPE_CHECKING, Any

from nearjoin.engines.base import Scan, Table
from nearjoin.jobs.results import Output, Result, own_schema
from nearjoin.options import Options
from nearjoin.report.inputs import ReportInputs
from nearjoin.stages.prepare.opening import open_inputs
from nearjoin.stages.prepare.prepared import Prepared, prepare
from nearjoin.stages.resolve.carry import carried_columns, with_carried
from nearjoin.stages.resolve.top_k import best_partners
from nearjoin.stages.resolve.unmatched import unmatched_rows
from nearjoin.stages.search.search import PlannedSearch, plan_search
from nearjoin.steps.pairs import Pairs

if TYPE_CHECKING:
    from nearjoin.stages.search.nearest import NearestSearch


def join(scans: list[Scan], options: Options, output: Output | None) -> Result:
    """The pairs stream to the output. Without one, nothing is searched unless they are stored."""
    # The audit and the unmatched rows must see the very pairs that are given out.
    is_stored = bool(options.audit) or options.how != "inner"
    most_pairs = None if output is None or options.top_k or is_stored else output.most_pairs

    inputs = open_inputs(scans, options)
    carried = carried_columns(inputs, options.carry)
    prepared = prepare(inputs, options)

    facts: dict[str, Any] = {}
    learned, either_way = None, len(inputs) == 1 and not options.top_k
    if options.criterion.is_learned:
        from nearjoin.jobs.learned import pairs_to_join

        pairs, facts, learned = pairs_to_join(prepared)
    else:
        search, pairs = _search(prepared, most_pairs, counted=is_stored or output is not None)
        either_way &= search.plan.measure.is_symmetric
        if is_stored:
            found = pairs.materialise()
            pairs, facts = found.table, search.facts(found.counters) | {"pairs": found.rows}
        if options.audit:
            from nearjoin.stages.evaluate.audit import audit_pairs

            facts["audit"] = audit_pairs(search, options, pairs, either_way=either_way)

    if options.how != "inner":
        unmatched = unmatched_rows(pairs, inputs, options.how, either_way=either_way)
        for side, alone in unmatched.items():
            pairs, facts[f"unmatched_{side}"] = pairs.union(alone.table), alone.rows
    pairs = with_carried(pairs, inputs, carried)

    if output is not None:
        own = own_schema("pairs", pairs, inputs, carried)
        pairs, count, counters, _ = output.deliver("pairs", pairs, own)
        if not facts:  # The search has run only now.
            facts = search.facts(counters) | ({} if most_pairs else {"pairs": count})
    report = ReportInputs(prepared, pairs, learned=learned)
    return Result({"pairs": pairs}, facts, report, inputs, carried)


def _search(
    prepared: Prepared, most_pairs: int | None, *, counted: bool
) -> tuple["PlannedSearch | NearestSearch", Table]:
    top_k, criterion = prepared.options.top_k, prepared.options.criterion
    if top_k and not criterion.has_limit:
        from nearjoin.stages.search.nearest import plan_nearest

        nearest = plan_nearest(prepared, top_k)
        return nearest, nearest.pairs(counted=counted)
    search = plan_search(prepared, lists_pairs=not (top_k or most_pairs))
    goal = Pairs(most_rows=most_pairs) if most_pairs else Pairs(top_k)
    return search, best_partners(search.pairs(goal, counted=counted), top_k, criterion)
