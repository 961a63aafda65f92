"""The study `growth`: how the work of the randomised families grows with the number of sets."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

from bench.output.markdown import markdown_table
from bench.output.part import Part
from bench.settings import Settings
from bench.studies.planted import SHAPES
from bench.studies.stages import prepare_tables, timed_join

RECALL = 0.9
_LEAST_ROWS, _STEP = 500, 4
_FAMILIES = ("minhash", "chosen-path", "supermajority")
_HEADINGS = ("sets", "n", "filter", "setting", "keys", "candidates", "CPU s", "recall")


@dataclass(frozen=True)
class Point:
    shape: str
    rows: int
    family: str
    setting: str
    keys: int
    candidates: int
    seconds: float  # of the search; planning reads only a bounded sample
    recall: float

    @property
    def work(self) -> int:
        return self.keys + self.candidates


def run(settings: Settings) -> Part:
    from bench.studies.growth_plot import plot_growth  # Only the bench extra has Matplotlib.

    points = list(measure_growth(settings.rows, settings.repeats, settings.seed))
    plot_growth(points, RECALL, settings.out / "growth.png")
    return Part(points, markdown_table(_HEADINGS, map(_cells, points)))


def measure_growth(most_rows: int | None, repeats: int, seed: int) -> Iterator[Point]:
    for shape in SHAPES:
        for rows in _sizes_up_to(most_rows or shape.most_rows):
            planted = shape.plant(rows)
            for family in _FAMILIES:
                options = {**shape.options, "filter": family, "recall": RECALL, "seed": seed}
                timed_join(prepare_tables([t[:_LEAST_ROWS] for t in planted.tables], options))
                prepared = prepare_tables(planted.tables, options)
                runs = [timed_join(prepared) for _ in range(repeats)]
                seconds = median(run.seconds.searching for run in runs)
                print(f"{shape.name}, {rows:,}: {family} took {seconds:.2f} s", file=sys.stderr)
                yield Point(
                    shape.name,
                    rows,
                    family,
                    runs[0].facts["filter_setting"],
                    runs[0].facts["keys"],
                    runs[0].facts["candidates"],
                    seconds,
                    planted.recall(runs[0].pairs),
                )


def _sizes_up_to(most_rows: int) -> list[int]:
    sizes = [most_rows]
    while sizes[0] // _STEP >= _LEAST_ROWS:
        sizes.insert(0, sizes[0] // _STEP)
    return sizes


def _cells(point: Point) -> tuple[str, ...]:
    return (
        *(point.shape, f"{point.rows:,}", point.family, point.setting),
        *(f"{point.keys:,}", f"{point.candidates:,}"),
        *(f"{point.seconds:.2f}", f"{point.recall:.3f}"),
    )
