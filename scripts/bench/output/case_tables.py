"""The cases as Markdown tables, with a row for each peer."""

from collections.abc import Iterator, Sequence

from bench.cases import ON_OTHER_SPARK, ON_SPARK
from bench.outcomes import Comparison, Outcome, Rival
from bench.output.markdown import gibibytes, markdown_table, yes_or_no
from bench.output.ratios import Ratio, ratio_table

_SPEED = (
    *("work", "rows", "peer", "nearjoin s", "peer s", "peer runs"),
    *("ratio", "target", "met", "nearjoin recall", "peer recall"),
)
_DETAIL = (
    *("work", "rows", "contender", "runs", "median s", "range s", "peak GiB"),
    *("true results", "missed", "wrong", "F1"),
)


def case_tables(comparisons: Sequence[Comparison]) -> str:
    speeds, details = [], []
    for case in comparisons:
        about = case.work, " and ".join(f"{count:,}" for count in case.rows)
        speeds += [(*about, *_speed(case, rival)) for rival in case.rivals]
        details.append((*about, "nearjoin", *_detail(case.ours)))
        details += [("", "", rival.peer.label, *_detail(rival.outcome)) for rival in case.rivals]
    tables = [markdown_table(_SPEED, speeds), markdown_table(_DETAIL, details)]
    if ratios := [ratio for case in comparisons for ratio in _ratios(case)]:
        tables.append(ratio_table(ratios))
    return "\n".join(tables)


def _ratios(case: Comparison) -> Iterator[Ratio]:
    for rival in case.rivals:
        if most := rival.peer.memory_target:
            share = case.ours.peak_bytes / rival.outcome.peak_bytes
            yield Ratio(f"{case.work}: peak memory, nearjoin / {rival.peer.label}", share, most)
    seconds = {rival.peer.label: rival.outcome.median_seconds for rival in case.rivals}
    if ON_OTHER_SPARK in seconds:
        times = seconds[ON_SPARK] / seconds[ON_OTHER_SPARK]
        yield Ratio(f"{case.work}: {ON_SPARK} / {ON_OTHER_SPARK}", times, at_most=1)


def _speed(case: Comparison, rival: Rival) -> tuple[str, ...]:
    return (
        rival.peer.label + ", warm" * rival.peer.warm,
        f"{case.ours.median_seconds:.2f}",
        f"{rival.outcome.median_seconds:.2f}",
        str(len(rival.outcome.seconds)),
        f"{case.ratio(rival):.2f}",
        "" if rival.peer.target is None else f"{rival.peer.target:g}",
        _verdict(case, rival),
        _recall(case.ours),
        _recall(rival.outcome),
    )


def _verdict(case: Comparison, rival: Rival) -> str:
    if rival.peer.target is None:
        return ""
    if not case.kept_promise:
        return "no: not exact"
    if rival.outcome.grade.recall < rival.peer.least_recall:
        return f"void: peer's recall under {rival.peer.least_recall}"
    return yes_or_no(case.ratio(rival) >= rival.peer.target)


def _recall(outcome: Outcome) -> str:
    """Rounding never hides a miss."""
    recall = outcome.grade.recall
    return "1" if recall == 1 else f"{min(recall, 0.9999):.4f}"


def _detail(outcome: Outcome) -> tuple[str, ...]:
    seconds, grade = outcome.seconds, outcome.grade
    return (
        str(len(seconds)),
        f"{outcome.median_seconds:.2f}",
        f"{min(seconds):.1f}-{max(seconds):.1f}",
        gibibytes(outcome.peak_bytes),
        *(f"{count:,}" for count in (grade.expected, grade.expected - grade.found, grade.wrong)),
        f"{grade.f1:.4f}",
    )
