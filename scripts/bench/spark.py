"""The Spark session of every contender that runs on Spark."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from bench.job import Job, Run
from nearjoin.engines.spark.session import spark_session


def local_spark(
    cores: int, settings: Mapping[str, str] | None = None
) -> AbstractContextManager[SparkSession]:
    """The session that the nearjoin command starts, with any `settings` that a peer needs."""
    return spark_session(f"local[{cores}]", settings or {})


@contextmanager
def on_spark(
    work: Callable[[SparkSession, Job, Path], Mapping[str, Any] | None],
    cores: int,
    settings: Mapping[str, str] | None = None,
) -> Iterator[Run]:
    """A contender whose runs share one session."""
    with local_spark(cores, settings) as spark:

        def run(job: Job, result: Path) -> Mapping[str, Any] | None:
            facts = work(spark, job, result)
            spark.catalog.clearCache()  # Or the next run could start from this one's work.
            return facts

        yield run
