"""Draw the times of the cases."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench.outcomes import Comparison

_BAR = 0.4


def plot_cases(comparisons: Sequence[Comparison], path: Path) -> None:
    rows = [(case, rival) for case in comparisons for rival in case.rivals]
    rows = [row for row in rows if not row[1].peer.label.startswith("nearjoin")] or rows
    series = {
        "nearjoin": [case.ours.median_seconds for case, _ in rows],
        "peer": [rival.outcome.median_seconds for _, rival in rows],
    }
    figure = Figure(figsize=(9, 1.3 + 0.6 * len(rows)), layout="constrained")
    panel, places = figure.subplots(), np.arange(len(rows))
    colours = ("tab:blue", "tab:orange")
    for step, (label, seconds) in enumerate(series.items()):
        bars = panel.barh(
            places + (step - 0.5) * _BAR, seconds, _BAR, color=colours[step], label=label
        )
        panel.bar_label(bars, fmt="%.1f", padding=3, fontsize=8)
    labels = [
        f"{case.work}; {sum(case.rows):,} rows\n"
        f"{rival.peer.label}{', warm' * rival.peer.warm}, recall {rival.outcome.grade.recall:.3f}"
        for case, rival in rows
    ]
    panel.set_yticks(places, labels, fontsize=9)
    panel.set(xlabel="seconds of the whole process, unless warm", ylim=(len(rows) - 0.5, -0.5))
    panel.margins(x=0.08)
    figure.legend(loc="outside upper center", ncols=len(series))
    figure.savefig(path, dpi=100)
