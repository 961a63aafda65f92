"""Draw the study `growth`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

_QUANTITIES = {"work": "keys + candidates", "seconds": "CPU seconds, map + verify"}
_STYLES = ("o-", "s--", "^:")  # Lines may coincide, and must still be told apart.


def plot_growth(points: Sequence[Any], recall: float, path: Path) -> None:
    shapes = dict.fromkeys(point.shape for point in points)
    families = dict.fromkeys(point.family for point in points)
    figure = Figure(figsize=(9, 7), layout="constrained")
    grid = figure.subplots(len(_QUANTITIES), len(shapes), sharex="col", squeeze=False)
    for panels, (quantity, label) in zip(grid, _QUANTITIES.items(), strict=True):
        for panel, shape in zip(panels, shapes, strict=True):
            sizes = sorted({point.rows for point in points if point.shape == shape})
            for family, style in zip(families, _STYLES, strict=True):
                line = [p for p in points if (p.shape, p.family) == (shape, family)]
                panel.loglog(sizes, [getattr(p, quantity) for p in line], style, label=family)
            panel.set_xticks(sizes, [f"{size:,}" for size in sizes])
            panel.set_xticks([], minor=True)
            panel.set(title=shape, ylabel=label)
            panel.grid(alpha=0.3)
    grid[0, 0].legend()
    figure.suptitle(f"Planted random sets, recall {recall}")
    figure.supxlabel("n, the sets in each table")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
