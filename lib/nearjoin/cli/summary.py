"""What a run prints when it is done."""

import sys
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from nearjoin.cli.terminal import printable, say, shortened
from nearjoin.stages.evaluate.audit import describe_audit
from nearjoin.storage.run_file import RESULT_FILES

_CELL_CHARACTERS = 60
_COUNTS = {
    "join": ("pairs", "unmatched_left", "unmatched_right"),
    "link": ("pairs", "links", "unmatched_left", "unmatched_right"),
    "dedup": (
        *("clusters", "largest_cluster", "matched", "batch"),
        *("seen_before", "merged", "removed", "kept"),
    ),
}


def print_summary(command: str, facts: Mapping[str, Any], out: str | None) -> None:
    skipped = {reason: count for reason, count in facts["skipped"].items() if count}
    reasons = ", ".join(f"{why.replace('_', ' ')}: {count:,}" for why, count in skipped.items())
    lines = {
        "rows": f"{facts['rows']:,}",
        "skipped": f"{sum(skipped.values()):,} ({reasons})" if skipped else "0",
        **({"set_aside": f"{facts['set_aside']:,} malformed"} if "set_aside" in facts else {}),
        **({"compared": facts["compared"]} if "compared" in facts else {}),
        "guarantee": f"{guarantee_of(facts['recall'])} (filter: {facts['filter']})",
        **_learned(facts.get("learned")),
        **{name: f"{facts[name]:,}" for name in _COUNTS[command] if name in facts},
        **{
            name: describe_audit(facts[name])
            for name in ("reference_audit", "audit")
            if name in facts
        },
        "engine": engine_of(facts),
        "time": f"{facts['seconds']:.1f} s",
        "result": out or "not saved; pass --out DIR to keep it",
    }
    for key in ("report", "model"):
        if out is not None and key in facts:
            lines[key] = f"{out.rstrip('/')}/{RESULT_FILES[key]}"
    width = max(10, *map(len, lines))
    for name, value in lines.items():
        say(f"{name:<{width}} {value}")
    if "truth" in facts:
        _print_quality(facts["truth"])


def engine_of(facts: Mapping[str, Any]) -> str:
    return ", as ".join(facts[name] for name in ("engine", "engine_reason") if name in facts)


def _learned(facts: Mapping[str, Any] | None) -> dict[str, str]:
    if facts is None:
        return {}
    lines = {"learned": f"from {facts['pairs']:,} pairs, of which about {facts['matches']:,} match"}
    return lines | ({"warning": facts["warning"]} if "warning" in facts else {})


def guarantee_of(recall: float | None) -> str:
    if recall is None:
        return "none, as the scores are a statistical estimate"
    if recall < 1:
        return f"each pair is found with chance at least {recall}"
    return "exact, no pair is missed"


def _print_quality(curve: list[dict[str, float]]) -> None:
    """The first point is the limit that was used."""
    best = max(curve, key=lambda point: point["f1"])
    say("")
    say(f"{next(iter(best)):<10} {'precision':>9} {'recall':>7} {'F1':>7}")
    for point in curve:
        limit, precision, recall, f1 = point.values()
        notes = ", ".join(["used"] * (point is curve[0]) + ["best"] * (point is best))
        say(f"{limit:<10g} {precision:>9.3f} {recall:>7.3f} {f1:>7.3f}  {notes}".rstrip())


def print_rows(rows: pa.Table) -> None:
    if rows.num_rows == 0:
        return
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for name in rows.column_names:
        table.add_column(Text(printable(name, sys.stdout)), overflow="fold")
    for row in zip(*(cells.to_pylist() for cells in rows.columns), strict=True):
        table.add_row(*(Text(_cell(value)) for value in row))
    # Off a terminal there is no width to wrap to.
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)
    say("")


def _cell(value: object) -> str:
    text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return shortened(text, _CELL_CHARACTERS)
