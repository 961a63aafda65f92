"""Fill the report's template from a run's facts and findings."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from nearjoin.report import charts
from nearjoin.report.differences import Piece, Pieces, alone, side_by_side
from nearjoin.report.excerpts import Excerpt
from nearjoin.report.findings import Cluster, Findings, PairSample
from nearjoin.report.templates import load_template, read_resource
from nearjoin.stages.evaluate.audit import describe_audit
from nearjoin.stages.evaluate.removals import KeyedPair

# Control codes but white space, overrides of the writing direction, and undecodable bytes.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)
_HEADLINES = {
    "join": ("rows", "pairs", "unmatched_left", "unmatched_right"),
    "link": ("rows", "links", "unmatched_left", "unmatched_right"),
    "dedup": ("rows", "kept", "removed", "matched", "largest_cluster", "seen_before", "merged"),
}


class _Cell(NamedTuple):
    id: str
    pieces: Pieces


class _Row(NamedTuple):
    score: float | None
    left: _Cell
    right: _Cell


def render_report(command: str, facts: Mapping[str, Any], found: Findings) -> str:
    options = facts["options"]
    tasks = facts.get("candidates_by_partition", [])
    page = load_template("report.html.jinja").render(
        style=read_resource("report.css"),
        command=command,
        facts=facts,
        options=options,
        kind=found.kind,
        learned=found.learned,
        limit_name=next((name for name in ("radius", "threshold") if name in options), None),
        headlines={name: facts[name] for name in _HEADLINES[command] if name in facts},
        audits=[
            describe_audit(facts[name]) for name in ("reference_audit", "audit") if name in facts
        ],
        samples=_samples(command, found),
        sizes=None if found.sizes is None else _sizes(facts, found.sizes),
        clusters=[_cluster(cluster, found) for cluster in found.largest],
        funnel=charts.funnel_bars(_funnel(command, facts, found.earlier_rows)),
        tasks=charts.task_bars(tasks),
        imbalance=max(tasks) * facts["partitions"] / sum(tasks) if any(tasks) else None,
        truth=charts.truth_lines(facts["truth"]) if "truth" in facts else None,
    )
    return _UNPRINTABLE.sub(lambda code: ascii(code[0])[1:-1], page)


def _samples(command: str, found: Findings) -> list[dict[str, Any]]:
    def described(sample: PairSample, title: str, heads: tuple[str, str], side: int) -> Any:
        groups = {"near": sample.near, "others": sample.others, "chained": sample.chained}
        return {
            "title": title,
            "heads": heads,
            "bars": None if sample.histogram is None else charts.score_bars(sample.histogram),
            "drawn": sample.drawn,
            "one_in": sample.one_in,
            "total": 0 if sample.histogram is None else sum(sample.histogram.counts),
            **{name: [_row(pair, found, side) for pair in each] for name, each in groups.items()},
        }

    samples = []
    if found.removals is not None:
        title = "removed rows" if found.pairs is None else "duplicates within the input"
        samples.append(described(found.removals, title, ("Removed", "Its survivor"), 0))
    if found.pairs is not None:
        title = {"join": "pairs", "link": "links", "dedup": "matches in the reference"}[command]
        heads = ("Removed", "Its match") if command == "dedup" else ("Left", "Right")
        samples.append(described(found.pairs, title, heads, -1))
    return samples


def _row(pair: KeyedPair, found: Findings, right_side: int) -> _Row:
    left, right = found.excerpts[0].get(pair.left), found.excerpts[right_side].get(pair.right)
    return _Row(pair.score, *_cells(found.kind, left, right))


def _cells(kind: str, left: Excerpt | None, right: Excerpt | None) -> tuple[_Cell, _Cell]:
    if left is None or right is None:
        return _cell_alone(kind, left), _cell_alone(kind, right)
    ours, theirs = side_by_side(kind, left, right)
    return _Cell(left.id, ours), _Cell(right.id, theirs)


def _cell_alone(kind: str, excerpt: Excerpt | None) -> _Cell:
    if excerpt is None:
        return _Cell("", [Piece("a row of an earlier batch", "note")])
    return _Cell(excerpt.id, alone(kind, excerpt))


def _cluster(cluster: Cluster, found: Findings) -> dict[str, Any]:
    excerpts = found.excerpts[0]
    survivor = excerpts.get(cluster.survivor)
    members = [_cells(found.kind, excerpts.get(key), survivor)[0] for key in cluster.members]
    return {
        "size": cluster.size,
        "survivor": _cell_alone(found.kind, survivor),
        "members": sorted(members, key=lambda cell: cell.id),
        "more": cluster.size - len(members) - (survivor is not None),
    }


def _sizes(facts: Mapping[str, Any], sizes: Mapping[int, tuple[int, int]]) -> list[charts.Bar]:
    clustered = sum(rows for _, rows in sizes.values())
    return charts.size_bars(sizes, facts["rows_by_table"][0] - facts.get("matched", 0) - clustered)


def _funnel(command: str, facts: Mapping[str, Any], earlier_rows: int) -> list[tuple[str, int]]:
    left, *right = facts["rows_by_table"]
    if command == "dedup":
        new = left - facts.get("seen_before", 0)
        everything = new * (new - 1) // 2 + new * (sum(right) + earlier_rows)
        results = [("Rows removed", facts["removed"])]
    else:
        options = facts["options"]
        is_directed = "top_k" in options or options["measure"] == "containment"
        everything = left * right[0] if right else left * (left - 1) // (1 if is_directed else 2)
        results = [(name.title(), facts[name]) for name in ("pairs", "links") if name in facts]
    work = [("Candidates", facts["candidates"]), ("Scored", facts["verified"])]
    return [("All pairs", everything), *work, *results]
