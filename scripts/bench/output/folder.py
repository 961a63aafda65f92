"""The folder of results, to which each part adds as it ends."""

import json
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bench.cases import CASES
from bench.outcomes import Comparison
from bench.output.case_tables import case_tables
from bench.output.machine import conditions
from bench.output.part import Part


def save(folder: Path, name: str, part: Part, cores: int) -> None:
    """Replace this part's figures, and write the tables and the cases' plot from all that exist."""
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    saved = {**conditions(cores), "figures": part.figures, "markdown": part.markdown}
    text = json.dumps(saved, indent=1, default=asdict)
    (folder / "figures" / f"{name}.json").write_text(f"{text}\n")

    parts = {
        path.stem: json.loads(path.read_text()) for path in (folder / "figures").glob("*.json")
    }
    cases = [parts.pop(case) for case in CASES if case in parts]
    sections = [
        _section(study, [parts[study]], parts[study]["markdown"]) for study in sorted(parts)
    ]
    if comparisons := [Comparison.from_figures(case["figures"]) for case in cases]:
        sections.insert(0, _section("cases", cases, case_tables(comparisons)))
    (folder / "tables.md").write_text("\n".join(sections))
    # Only the bench extra has Matplotlib.
    if any(case.rivals for case in comparisons) and find_spec("matplotlib"):
        from bench.output.case_plot import plot_cases

        plot_cases(comparisons, folder / "cases.png")


def _section(title: str, parts: list[dict[str, Any]], markdown: str) -> str:
    machines = "; ".join(dict.fromkeys(part["machine"] for part in parts))
    return f"## {title}\n\nMeasured on {machines}.\n\n{markdown}"
