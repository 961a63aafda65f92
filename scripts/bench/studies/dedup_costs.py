"""What dedup costs on Spark for a small batch, and for copies, beside an ordinary run."""

import shutil
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

import nearjoin
from bench.cases import PLACES
from bench.output.markdown import markdown_table
from bench.output.part import Part
from bench.settings import Settings
from bench.spark import local_spark

_SENTENCE = "the quick brown fox jumps over a lazy dog"


def run_batch(settings: Settings) -> Part:
    """Median seconds for all of places, and for shares of it against a state of the rest."""
    with local_spark(settings.cores) as spark, TemporaryDirectory() as scratch:
        places = spark.read.parquet(str(settings.data / PLACES))
        places = places.where(F.col("id") < settings.rows) if settings.rows else places
        state, options = Path(scratch, "state"), {"on": "name", "threshold": 0.5}

        def timed(frame: DataFrame, start: Path | None) -> float:
            shutil.rmtree(state, ignore_errors=True)
            if start is not None:
                shutil.copytree(start, state)
            return _dedup(frame, scratch, state=str(state), **options)

        def batch_of(percent: int) -> Callable[[], float]:
            is_late = F.pmod(F.xxhash64("id"), F.lit(100)) < percent
            batch, earlier = f"{scratch}/batch-{percent}", Path(scratch, f"before-{percent}")
            places.where(is_late).write.parquet(batch)
            _dedup(places.where(~is_late), scratch, state=str(earlier), **options)
            return partial(timed, spark.read.parquet(batch), earlier)

        runs: dict[str, Callable[[], float]] = {
            "all rows, without a state": partial(_dedup, places, scratch, **options),
            "all rows, into a new state": partial(timed, places, None),
            **{f"a batch of {percent}%": batch_of(percent) for percent in (1, 10, 30)},
        }
        for warm_up in runs.values():
            warm_up()
        return _medians(settings.repeats, runs)


def run_copies(settings: Settings) -> Part:
    """Median seconds for tables of 46 characters a row."""
    with local_spark(settings.cores) as spark, TemporaryDirectory() as scratch:
        noise = F.translate(F.base64(F.unhex(F.sha2(F.col("id").cast("string"), 512))), "+/", "  ")
        texts = {
            "distinct rows": F.substring(noise, 1, 46),
            "equal rows": F.lit(f"{_SENTENCE} once"),
            "near-equal rows": F.concat(F.lit(_SENTENCE), F.substring(noise, 1, 5)),
        }

        def run_on(name: str, count: int) -> Callable[[], float]:
            path = f"{scratch}/{name} {count}"
            spark.range(count).withColumn("text", texts[name]).write.mode("overwrite").parquet(path)
            return lambda: _dedup(spark.read.parquet(path), scratch, on="text", threshold=0.7)

        run_on("near-equal rows", 20_000)()
        rows = settings.rows or 1_000_000
        return _medians(settings.repeats, {name: run_on(name, rows) for name in texts})


def _dedup(frame: DataFrame, scratch: str, **options: Any) -> float:
    started = time.perf_counter()
    result = nearjoin.dedup(frame, **options)
    for table in (result.kept, result.clusters, result.merges):
        if table is not None:
            table.write.mode("overwrite").parquet(f"{scratch}/result")
    return time.perf_counter() - started


def _medians(repeats: int, runs: dict[str, Callable[[], float]]) -> Part:
    rounds = [{name: run() for name, run in runs.items()} for _ in range(repeats)]
    seconds = {name: statistics.median(times[name] for times in rounds) for name in runs}
    first = next(iter(seconds.values()))
    rows = [(name, f"{taken:.1f}", f"{taken / first:.2f}") for name, taken in seconds.items()]
    return Part(rounds, markdown_table(("run", "median s", "ratio"), rows))
