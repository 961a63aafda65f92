"""The studies of `--state`: what a batch costs, beside one run over all the rows."""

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


def run(study: str, settings: Settings) -> Part:
    """`batch` has three kinds of record. `nights` has sets, and a state of 99 batches too."""
    kinds = list(_OPTIONS) if study == "batch" else ["sets"]
    seconds = {kind: _time(kind, study, settings) for kind in kinds}
    rows = [
        (name, *(f"{own[name]:.1f} ({own[name] / own[_WHOLE]:.2f})" for own in seconds.values()))
        for name in seconds["sets"]
    ]
    heading = "run, on Spark" if settings.spark else "run"
    return Part(seconds, markdown_table((heading, *(f"{k}: s (ratio)" for k in kinds)), rows))


def _time(kind: str, study: str, settings: Settings) -> dict[str, float]:
    table = _table_of(kind, settings.rows or _ROWS, settings)
    nights = np.random.default_rng(settings.seed + 1).integers(100, size=len(table))
    with open_sides() as sides:

        def job_of(rows: pa.Table) -> Job:
            pq.write_table(rows, path := sides.new_result(), row_group_size=100_000)
            return Job((path,), _OPTIONS[kind])

        def state_after(*shares: range) -> Path:
            state = sides.new_result()
            for share in shares:
                shutil.rmtree(_into(dedup, batch_of(share), state).result, ignore_errors=True)
            return state

        def batch_of(share: range) -> Job:
            return job_of(table.filter((nights >= share.start) & (nights < share.stop)))

        def after(share: range, *earlier: range) -> Callable[[], Turn]:
            job, start = batch_of(share), state_after(*earlier)
            return lambda: _into(dedup, job, _copy(start, sides.new_result()))

        warm_up = job_of(table[:WARM_UP_ROWS])
        if settings.spark:
            dedup = sides.peer(
                spark_peers("dedup", settings, by_default=True)[0], warm_up, settings.cores
            )
        else:
            dedup = sides.nearjoin("dedup", warm_up, settings.cores)
        runs: dict[str, Callable[[], Turn]] = {
            _WHOLE: partial(dedup, job_of(table)),
            "1%": after(range(99, 100), range(99)),
        }
        if study == "batch":
            runs["30%"] = after(range(70, 100), range(70))
            runs["50%"] = after(range(50, 100), range(50))
            runs["all rows, into a new state"] = after(range(100))
        else:
            each = (range(night, night + 1) for night in range(99))
            runs["1%, as the 100th batch"] = after(range(99, 100), *each)
        turns = take_turns(runs, settings.repeats, settings.slow_repeats)
    return {name: median_seconds(own) for name, own in turns.items()}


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
