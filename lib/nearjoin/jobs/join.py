"""The join: every pair that meets the threshold, or each left row's best partners."""

from typing import Any

from nearjoin.engines.base import Scan, Table
from nearjoin.engines.expressions import col
from nearjoin.jobs.results import Output, Result, own_schema
from nearjoin.options import Options
from nearjoin.report.inputs import ReportInputs
from nearjoin.report.learned import Decisions
from nearjoin.stages.evaluate.audit import among, audit
from nearjoin.stages.learn.scoring import score_candidates
from nearjoin.stages.prepare.opening import open_inputs
from nearjoin.stages.prepare.prepared import Prepared, prepare
from nearjoin.stages.resolve.carry import carried_columns, with_carried
from nearjoin.stages.resolve.learned import pair_scores, row_pairs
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
    facts: dict[str, Any] = {}
    learned = None
    if criterion.is_learned:
        learned, pairs = _learned_pairs(prepared)
        found, facts = best_partners(pairs, top_k, criterion).materialise(), learned.scorer.facts()
        pairs, facts["pairs"], either_way = found.table, found.rows, len(inputs) == 1 and not top_k
    else:
        counted = is_stored or output is not None
        search, pairs = _searched_pairs(prepared, most_pairs, counted=counted)
        either_way = search.plan.self_join and search.plan.measure.is_symmetric and not top_k
        if is_stored:
            found = pairs.materialise()
            pairs, facts = found.table, search.facts(found.counters) | {"pairs": found.rows}

    def mark(true: Table) -> Table:
        return among(found.table, best_partners(true, top_k, criterion), either_way=either_way)

    if options.audit:
        facts["audit"] = audit(search, options, mark)
    if options.how != "inner":
        for side, alone in unmatched_rows(
            pairs, inputs, options.how, either_way=either_way
        ).items():
            pairs, facts[f"unmatched_{side}"] = pairs.union(alone.table), alone.rows

    pairs = with_carried(pairs, inputs, carried)
    if output is not None:
        own = own_schema("pairs", pairs, inputs, carried)
        pairs, count, counters, _ = output.deliver("pairs", pairs, own)
        facts = facts or search.facts(counters) | ({} if most_pairs else {"pairs": count})
    report = ReportInputs(prepared, pairs, learned=learned)
    return Result({"pairs": pairs}, facts, report, inputs, carried)


def _searched_pairs(
    prepared: Prepared, most_pairs: int | None, *, counted: bool
) -> tuple[PlannedSearch | NearestSearch, Table]:
    top_k, criterion = prepared.options.top_k, prepared.options.criterion
    if top_k and not criterion.has_limit:
        nearest = plan_nearest(prepared, top_k)
        return nearest, nearest.pairs(counted=counted)
    search = plan_search(prepared, lists_pairs=not (top_k or most_pairs))
    goal = Pairs(most_rows=most_pairs) if most_pairs else Pairs(top_k)
    return search, best_partners(search.pairs(goal, counted=counted), top_k, criterion)


def _learned_pairs(prepared: Prepared) -> tuple[Decisions, Table]:
    scorer, odds = score_candidates(prepared)
    scores = pair_scores(odds)
    pairs = row_pairs(
        scores.where(col("score") >= float(prepared.options.criterion.limit)), scorer.sides
    )
    if len(scorer.sides) == 1 and prepared.options.top_k:
        pairs = pairs.union(pairs.with_columns(left_id=col("right_id"), right_id=col("left_id")))
    return Decisions(scorer, scores), pairs
