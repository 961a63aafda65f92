"""The numbers behind the report's charts. Lengths are percentages, and the template draws them."""

from collections.abc import Mapping, Sequence
from math import ceil, log10
from typing import Any, NamedTuple

from nearjoin.report.pair_samples import Histogram

_MOST_LABELS = 7
_MOST_TASK_BARS = 48


class Bar(NamedTuple):
    label: str
    value: int
    length: float
    note: str = ""


def score_bars(histogram: Histogram) -> list[Bar]:
    step, first, counts = histogram
    every = next(n for n in (1, 2, 5, 10) if len(counts) <= n * _MOST_LABELS)
    bars = []
    for number, count in enumerate(counts, first):
        low, high = (f"{float(step * edge):g}" for edge in (number, number + 1))
        label = low if number % every == 0 else ""
        bars.append(Bar(label, count, _share(count, max(counts)), f"{low} to under {high}"))
    return bars


def funnel_bars(steps: Sequence[tuple[str, int]]) -> list[Bar]:
    """On a logarithmic scale, as each step may be thousands of times smaller."""
    longest = log10(1 + max(count for _, count in steps))
    everything = steps[0][1]
    return [
        Bar(name, count, _share(log10(1 + count), longest), _part(count, everything) * bool(place))
        for place, (name, count) in enumerate(steps)
    ]


def size_bars(sizes: Mapping[int, tuple[int, int]], alone: int) -> list[Bar]:
    bands = {0: (alone, alone), **sizes} if alone > 0 else sizes
    longest = log10(1 + max((clusters for clusters, _ in bands.values()), default=0))
    return [
        Bar(
            f"{2 ** (band - 1) + 1:,} to {2**band:,}" if band > 1 else str(2**band),
            clusters,
            _share(log10(1 + clusters), longest),
            f"{rows:,} row{'s' * (rows != 1)}",
        )
        for band, (clusters, rows) in sorted(bands.items())
    ]


def task_bars(candidates: Sequence[int]) -> list[Bar]:
    """Busiest first. Where there are many tasks, a bar is the busiest of several."""
    ranked = sorted(candidates, reverse=True)
    every = ceil(len(ranked) / _MOST_TASK_BARS) or 1
    return [
        Bar("", ranked[place], _share(ranked[place], ranked[0]), f"task {place + 1:,}")
        for place in range(0, len(ranked), every)
    ]


def truth_lines(curve: Sequence[Mapping[str, float]]) -> dict[str, Any]:
    """Points in a square of side 100, from the limit that was used to the strictest."""
    name = "radius" if "radius" in curve[0] else "threshold"
    start, span = curve[0][name], curve[-1][name] - curve[0][name]
    places = [100 * (point[name] - start) / span if span else 50.0 for point in curve]
    return {
        "name": name,
        "points": curve,
        "best": max(curve, key=lambda point: point["f1"]),
        "lines": {
            quality: [
                (round(x, 2), round(100 - 100 * point[quality], 2))
                for x, point in zip(places, curve, strict=True)
            ]
            for quality in ("precision", "recall", "f1")
        },
        "ticks": [
            (round(x, 2), f"{point[name]:g}") for x, point in zip(places, curve, strict=True)
        ][:: ceil(len(curve) / _MOST_LABELS)],
    }


def _share(part: float, whole: float) -> float:
    return round(100 * part / whole, 2) if whole else 0.0


def _part(count: int, everything: int) -> str:
    if not (count and everything):
        return ""
    if everything >= 100 * count:
        return f"1 in {round(everything / count):,}"
    return f"{count / everything:.0%}"
