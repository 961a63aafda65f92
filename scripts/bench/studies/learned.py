"""The study `learned`: how well link and dedup do with no labels and no threshold."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import sqrt
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow.parquet as pq

from bench.answers.grading import Answer, Clusters, Grade, Links
from bench.cases import Case
from bench.comparison import compare
from bench.job import Job
from bench.outcomes import Comparison
from bench.output.markdown import markdown_table
from bench.output.part import Part
from bench.settings import Settings
from bench.studies.cuts import CUTS, HELD_OUT_CUTS, Cut, write_cut
from bench.studies.labelled import HELD_OUT, USED_IN_DESIGN
from bench.timing.sides import open_sides
from bench.timing.whole_process import time_nearjoin

_LOW, _HIGH = 0.85, 0.95
_QUALITY = (
    *("set", "job", "true pairs", "precision", "recall", "F1"),
    *(f"pairs scored {_LOW} to {_HIGH}", "share of them true", "95% interval"),
)
_FEW = ("cut", "job", "true pairs", "found", "false pairs")
_SPLINK = ("set", "peer", "nearjoin F1", "peer F1", "nearjoin s", "peer s")


@dataclass(frozen=True)
class Quality:
    name: str
    job: str
    grade: Grade
    # Of only the links that scored from _LOW to _HIGH, or for dedup such pairs of a join.
    band: Grade | None


def run(settings: Settings) -> Part:
    groups = {"Used in design": USED_IN_DESIGN, "Held out": HELD_OUT}
    quality = {title: [measure(case, settings) for case in groups[title]] for title in groups}
    sections = [
        f"{title}:\n\n{markdown_table(_QUALITY, map(_quality_row, rows))}"
        for title, rows in quality.items()
    ]
    few = {"With few matches or none": CUTS, "The same, held out": HELD_OUT_CUTS}
    cuts = {title: [measure_cut(cut, settings) for cut in few[title]] for title in few}
    sections += [f"{title}:\n\n{markdown_table(_FEW, map(_cut_row, cuts[title]))}" for title in few]
    with_peer = [case for case in (*USED_IN_DESIGN, *HELD_OUT) if case.peers and settings.peers]
    if splink := [compare(case, settings) for case in with_peer]:
        table = markdown_table(_SPLINK, [row for each in splink for row in _splink_rows(each)])
        sections.append(f"Beside Splink, whose model is written for each set:\n\n{table}")
    return Part({"quality": quality, "cuts": cuts, "splink": splink}, "\n".join(sections))


def measure(case: Case, settings: Settings, *, with_band: bool = True) -> Quality:
    """One run on the whole set, for the labels are those of all its rows."""
    print(case.work, file=sys.stderr)
    job = Job(tuple(settings.data / table for table in case.tables), case.options, case.encoding)
    with open_sides() as sides:
        result = time_nearjoin(case.command, settings.cores, job, sides.new_result()).result
        answer, band = case.answer(job), None
        grade = answer.grade(result)
        if with_band and isinstance(answer, Clusters):
            scoring = replace(job, options={**job.options, "measure": "learned"})
            pairs = time_nearjoin("join", settings.cores, scoring, sides.new_result()).result
            either_way = Links(answer.pairs | {(b, a) for a, b in answer.pairs})
            band = grade_band(either_way, pairs, sides.scratch)
        elif with_band:
            band = grade_band(answer, result, sides.scratch)
        kind = " ".join(filter(None, (case.command, case.options.get("match"))))
        return Quality(case.work, kind, grade, band)


def measure_cut(cut: Cut, settings: Settings) -> Quality:
    with TemporaryDirectory() as folder:
        return measure(write_cut(cut, settings.data, Path(folder)), settings, with_band=False)


def wilson_interval(share: float, count: int) -> tuple[float, float]:
    """At 95%, for independent pairs. Those of one cluster are not, so it is too narrow there."""
    spread = 1.96**2 / count
    middle, half = share + spread / 2, sqrt(spread * share * (1 - share) + spread**2 / 4)
    return (middle - half) / (1 + spread), (middle + half) / (1 + spread)


def grade_band(answer: Answer, links: Path, scratch: Path) -> Grade:
    band = pq.read_table(links, filters=[("score", ">=", _LOW), ("score", "<=", _HIGH)])
    pq.write_table(band, path := scratch / "band.parquet")
    return answer.grade(path)


def _quality_row(quality: Quality) -> tuple[str, ...]:
    grade, calibration = quality.grade, ("0", "", "")
    if (band := quality.band) and (count := band.found + band.wrong):
        low, high = wilson_interval(band.precision, count)
        calibration = f"{count:,}", f"{band.precision:.3f}", f"{low:.2f} to {high:.2f}"
    shares = (f"{share:.3f}" for share in (grade.precision, grade.recall, grade.f1))
    return quality.name, quality.job, f"{grade.expected:,}", *shares, *calibration


def _cut_row(cut: Quality) -> tuple[str, ...]:
    counts = cut.grade.expected, cut.grade.found, cut.grade.wrong
    return cut.name, cut.job, *(f"{count:,}" for count in counts)


def _splink_rows(comparison: Comparison) -> Iterator[tuple[str, ...]]:
    for rival in comparison.rivals:
        both = comparison.ours, rival.outcome
        yield (
            *(comparison.work, rival.peer.label),
            *(f"{outcome.grade.f1:.3f}" for outcome in both),
            *(f"{outcome.median_seconds:.2f}" for outcome in both),
        )
