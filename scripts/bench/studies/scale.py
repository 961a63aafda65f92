"""The studies `records` and `documents`: dedup of large generated tables, local and on Spark."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any

from bench.cases import ON_OTHER_SPARK, ON_SPARK, WARM_UP_ROWS, spark_peers
from bench.output.markdown import gibibytes, markdown_table
from bench.output.part import Part
from bench.output.ratios import Ratio, ratio_table
from bench.settings import Settings
from bench.studies.large_tables import Generated, generated_table, share_a_cluster
from bench.timing.sides import open_sides
from bench.timing.turns import Turn, peak_memory, take_turns

_ROWS = {"records": 10_000_000, "documents": 70_000}
_WARM_UP_ROWS = {"records": WARM_UP_ROWS, "documents": 500}
_LOCAL, _TENTH = "nearjoin", "nearjoin, a tenth of the rows"
_HEADINGS = (
    *("contender", "rows", "text MB", "runs", "median s", "peak GiB"),
    *("planted pairs that qualify", "found"),
)


@dataclass(frozen=True)
class _Measured:
    rows: int
    text_bytes: int
    seconds: list[float]
    peak_bytes: dict[str, int]
    planted: int
    found: int  # in the worst run
    facts: Mapping[str, Any]


def prepare(kind: str, settings: Settings) -> tuple[Generated, dict[str, Generated]]:
    """The table to warm up on, and those of the local engine's runs."""
    rows = settings.rows or _ROWS[kind]
    sizes = {_LOCAL: rows} | ({_TENTH: max(rows // 10, 2)} if kind == "documents" else {})
    warm_up = generated_table(kind, min(rows, _WARM_UP_ROWS[kind]), settings)
    return warm_up, {name: generated_table(kind, size, settings) for name, size in sizes.items()}


def run(kind: str, settings: Settings) -> Part:
    warm_up, tables = prepare(kind, settings)
    with open_sides() as sides:
        contenders = dict.fromkeys(tables, sides.nearjoin("dedup", warm_up.job, settings.cores))
        for peer in spark_peers("dedup", settings, by_default=True):
            contenders[peer.label] = sides.peer(peer, warm_up.job, settings.cores)
            tables[peer.label] = tables[_LOCAL]
        programs = {name: partial(side, tables[name].job) for name, side in contenders.items()}
        turns = take_turns(programs, settings.repeats, settings.slow_repeats)
        measured = {name: _measured(tables[name], runs) for name, runs in turns.items()}

    times = [
        Ratio(f"{one} / {other}", median(measured[one].seconds) / median(theirs.seconds), at_most)
        for one, other, at_most in (
            (_LOCAL, ON_SPARK, 1),
            (ON_SPARK, ON_OTHER_SPARK, 1),
            (_LOCAL, _TENTH, 12),
        )
        if (theirs := measured.get(other))
    ]
    memory = Ratio("nearjoin's peak GiB", measured[_LOCAL].peak_bytes["total"] / 2**30, at_most=8)
    fault = None
    if missed := sum(each.planted - each.found for each in measured.values()):
        fault = f"{missed:,} planted pairs were missed"
    elif len({t.facts["removed"] for n, runs in turns.items() if n != _TENTH for t in runs}) > 1:
        fault = "the runs removed different numbers of rows"
    table = markdown_table(_HEADINGS, [(name, *_cells(each)) for name, each in measured.items()])
    return Part(measured, f"{table}\n{ratio_table([*times, memory])}", fault)


def _measured(table: Generated, turns: list[Turn]) -> _Measured:
    return _Measured(
        table.rows,
        table.text_bytes,
        [turn.seconds for turn in turns],
        peak_memory(turns)._asdict(),
        len(table.planted),
        min(share_a_cluster(table.planted, turn.result) for turn in turns),
        turns[-1].facts,
    )


def _cells(size: _Measured) -> tuple[str, ...]:
    return (
        *(f"{size.rows:,}", f"{size.text_bytes / 1e6:,.0f}"),
        *(str(len(size.seconds)), f"{median(size.seconds):.1f}"),
        *(gibibytes(size.peak_bytes["total"]), f"{size.planted:,}"),
        f"{size.found:,} ({size.found / size.planted:.2%})" if size.planted else "",
    )
