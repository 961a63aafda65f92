"""The study `batch`: what a batch against a state costs, beside one run over all the rows."""

import os
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bench.cases import WARM_UP_ROWS, spark_peers
from bench.job import Job
from bench.made_tables import planted_hashes
from bench.output.markdown import markdown_table
from bench.output.part import Part
from bench.settings import Settings
from bench.studies.large_tables import generated_table
from bench.timing.sides import Side, open_sides
from bench.timing.turns import Turn, median_seconds, take_turns

_ROWS, _DIMENSIONS = 10_000_000, 4
_WHOLE = "all rows, no state"
_OPTIONS: dict[str, dict[str, object]] = {
    "sets": {"on": "text", "threshold": 0.8, "tokens": "word:2"},
    "bits": {"on": "bits", "measure": "hamming", "radius": 3},
    "vectors": {"on": "vector", "measure": "euclidean", "radius": 0.004},
}


def run(settings: Settings) -> Part:
    seconds = {kind: _time(kind, settings) for kind in _OPTIONS}
    rows = [
        (engine, name, *(_cell(own[engine], name) for own in seconds.values()))
        for engine, runs in seconds["sets"].items()
        for name in runs
    ]
    heading = "engine", "run", *(f"{kind}: s (ratio)" for kind in seconds)
    return Part(seconds, markdown_table(heading, rows))


def _cell(seconds: dict[str, float], name: str) -> str:
    return f"{seconds[name]:.1f} ({seconds[name] / seconds[_WHOLE]:.3f})"


def _time(kind: str, settings: Settings) -> dict[str, dict[str, float]]:
    """By engine and run. The local engine makes the states, for both."""
    table = _table_of(kind, settings.rows or _ROWS, settings)
    nights = np.random.default_rng(settings.seed + 1).integers(100, size=len(table))
    with open_sides() as sides:

        def job_of(rows: pa.Table) -> Job:
            pq.write_table(rows, path := sides.new_result(), row_group_size=100_000)
            return Job((path,), _OPTIONS[kind])

        def batch_of(share: range) -> Job:
            return job_of(table.filter((nights >= share.start) & (nights < share.stop)))

        def after(share: range, *earlier: range) -> Callable[[Side], Turn]:
            job, state = batch_of(share), sides.new_result()
            for each in earlier:
                shutil.rmtree(_into(local, batch_of(each), state).result, ignore_errors=True)
            return lambda dedup: _into(dedup, job, _copy(state, sides.new_result()))

        def timed(dedup: Side) -> dict[str, float]:
            turns: dict[str, list[Turn]] = {}
            for runs, repeats in ((small, settings.repeats), (large, 1)):
                programs = {name: partial(each, dedup) for name, each in runs.items()}
                turns |= take_turns(programs, repeats, settings.slow_repeats)
            return {name: median_seconds(own) for name, own in turns.items()}

        warm_up, whole = job_of(table[:WARM_UP_ROWS]), job_of(table)
        local = sides.nearjoin("dedup", warm_up, settings.cores)
        singly = (range(night, night + 1) for night in range(99))
        small = {
            _WHOLE: lambda dedup: dedup(whole),
            "1%": after(range(99, 100), range(99)),
            "1%, as the 100th batch": after(range(99, 100), *singly),
        }
        large = {
            "30%": after(range(70, 100), range(70)),
            "50%": after(range(50, 100), range(50)),
            "all rows, into a new state": after(range(100)),
        }
        seconds = {"local": timed(local)}
        for peer in spark_peers("dedup", settings, by_default=True)[:1]:
            seconds["warm Spark"] = timed(sides.peer(peer, warm_up, settings.cores))
    return seconds


def _table_of(kind: str, rows: int, settings: Settings) -> pa.Table:
    if kind == "sets":
        return pq.read_table(generated_table("records", rows, settings).job.sources[0])
    if kind == "bits":
        return planted_hashes(settings.data, rows)
    points = np.random.default_rng(settings.seed).random(rows * _DIMENSIONS, np.float32)
    offsets = np.arange(rows + 1, dtype=np.int32) * _DIMENSIONS
    return pa.table({"id": np.arange(rows), "vector": pa.ListArray.from_arrays(offsets, points)})


def _into(dedup: Side, job: Job, state: Path) -> Turn:
    return dedup(replace(job, options={**job.options, "state": str(state)}))


def _copy(state: Path, target: Path) -> Path:
    """By links, as a state's files never change."""
    return shutil.copytree(state, target, copy_function=os.link) if state.exists() else target
