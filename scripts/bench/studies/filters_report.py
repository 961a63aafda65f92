"""Report the study `filters`: the planner's record, then every family's times."""

from typing import Any, cast

from bench.output.markdown import markdown_table
from bench.output.part import Part
from bench.settings import Settings
from bench.studies.filters import Contest, Entrant, compare_filters
from bench.studies.workloads import WORKLOADS
from nearjoin.stages.plan.trial import Trial

_SUMMARY = ("workload", "pairs", "auto chose", "best forced", "auto / best", "without planning")
_DETAIL = (
    *("workload", "filter", "estimate s", "plan s", "search s", "in all s"),
    *("candidates", "predicted / measured"),
)


def run(settings: Settings) -> Part:
    contests = [
        compare_filters(WORKLOADS[name], settings.data, settings.rows, settings.repeats)
        for name in settings.workloads or WORKLOADS
    ]
    figures = {c.workload: {e.name: _figures(e) for e in (c.auto, *c.forced)} for c in contests}
    differing = ", ".join(contest.workload for contest in contests if not contest.agrees)
    fault = f"the exact filters found different pairs on {differing}" if differing else None
    return Part(figures, report_filters(contests), fault)


def report_filters(contests: list[Contest]) -> str:
    details = [
        (contest.workload * (entrant is contest.auto), *_detail(entrant))
        for contest in contests
        for entrant in (contest.auto, *contest.forced)
    ]
    summary = markdown_table(_SUMMARY, map(_summary, contests))
    return f"{summary}\n{markdown_table(_DETAIL, details)}"


def _figures(entrant: Entrant) -> dict[str, Any]:
    return {
        "estimated_seconds": entrant.estimate.seconds,
        "seconds": [run._asdict() for run in entrant.runs],
        "candidates": entrant.candidates,
    }


def _summary(contest: Contest) -> tuple[str, ...]:
    auto, best = contest.auto.seconds, contest.best_forced.seconds
    least_searching = min(entrant.seconds.searching for entrant in contest.forced if entrant.runs)
    return (
        contest.workload,
        f"{min(contest.auto.answers)[0]:,}" if contest.agrees else "DIFFER",
        contest.auto.estimate.filter.name,
        contest.best_forced.name,
        f"{auto.total / best.total:.2f}",
        f"{auto.searching / least_searching:.2f}",
    )


def _detail(entrant: Entrant) -> tuple[str, ...]:
    known = (entrant.name, f"{entrant.estimate.seconds:,.2f}")
    if not entrant.runs:
        return (*known, "", "", "predicted", "", "")
    predicted = cast(Trial, entrant.estimate.trial).candidates
    return (
        *known,
        *(f"{seconds:.2f}" for seconds in (*entrant.seconds, entrant.seconds.total)),
        f"{entrant.candidates:,}",
        f"{predicted / entrant.candidates:.2f}" if entrant.candidates else "",
    )
