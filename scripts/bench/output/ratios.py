"""Tables of times, and of the ratios between them that have targets."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from bench.output.markdown import markdown_table, yes_or_no
from bench.timing.turns import Turn, median_seconds


class Ratio(NamedTuple):
    name: str
    value: float
    at_most: float | None = None
    at_least: float | None = None


def ratio_table(ratios: Iterable[Ratio]) -> str:
    rows = [(ratio.name, f"{ratio.value:.2f}", *_target(ratio)) for ratio in ratios]
    return markdown_table(("ratio", "measured", "target", "met"), rows)


def time_table(turns: Mapping[str, list[Turn]]) -> str:
    rows = [(name, str(len(runs)), f"{median_seconds(runs):.2f}") for name, runs in turns.items()]
    return markdown_table(("program", "runs", "median s"), rows)


def seconds_of(turns: Mapping[str, list[Turn]]) -> dict[str, list[float]]:
    return {name: [run.seconds for run in runs] for name, runs in turns.items()}


def _target(ratio: Ratio) -> tuple[str, str]:
    if ratio.at_most is not None:
        return f"at most {ratio.at_most:g}", yes_or_no(ratio.value <= ratio.at_most)
    if ratio.at_least is not None:
        return f"at least {ratio.at_least:g}", yes_or_no(ratio.value >= ratio.at_least)
    return "", ""
