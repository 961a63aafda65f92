"""nearjoin's public functions on Spark, with nothing set but the job's options."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from bench.job import Job, Run
from bench.spark import on_spark


@contextmanager
def start(cores: int, command: str, lib: str | None = None) -> Iterator[Run]:
    """`lib` holds another copy of the package. It gets the same session as this copy would."""
    workers = {"spark.executorEnv.PYTHONPATH": lib} if lib else {}
    with on_spark(partial(_run, command), cores, workers) as run:
        if lib:
            sys.path.insert(0, lib)
            for name in [name for name in sys.modules if name.partition(".")[0] == "nearjoin"]:
                del sys.modules[name]
        yield run


def _run(command: str, spark: SparkSession, job: Job, result: Path) -> dict[str, Any] | None:
    def read(path: Path) -> DataFrame:
        if path.suffix != ".csv":
            return spark.read.parquet(str(path))
        reader = spark.read.options(header=True, escape='"', ignoreLeadingWhiteSpace=True)
        return reader.csv(str(path), encoding=job.encoding)

    found = getattr(import_module("nearjoin"), command)(*map(read, job.sources), **job.options)
    if command != "dedup":
        (found if command == "join" else found.links).write.parquet(str(result))
        return None
    found.kept.write.parquet(str(result / "kept"))
    found.clusters.write.parquet(str(result / "clusters"))
    return dict(found.run)
