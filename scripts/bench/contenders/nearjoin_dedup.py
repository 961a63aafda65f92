"""`nearjoin.dedup`, with nothing set but the job's options."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

import nearjoin
from bench.job import Job, Run
from bench.spark import on_spark


def start(cores: int) -> AbstractContextManager[Run]:
    return on_spark(_run, cores)


def _run(spark: SparkSession, job: Job, result: Path) -> dict[str, Any]:
    tables = nearjoin.dedup(spark.read.parquet(str(job.source)), **job.options)
    tables.kept.write.parquet(str(result / "kept"))
    tables.clusters.write.parquet(str(result / "clusters"))
    return tables.run
