"""`nearjoin.link` on two CSV files, with nothing set but the job's options."""

from contextlib import AbstractContextManager
from pathlib import Path

from pyspark.sql import SparkSession

import nearjoin
from bench.job import Job, Run
from bench.spark import on_spark
from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.reading import read_table


def start(cores: int) -> AbstractContextManager[Run]:
    return on_spark(_run, cores)


def _run(spark: SparkSession, job: Job, result: Path) -> None:
    dialect = Dialect.parse(encoding=job.encoding)
    left, right = (read_table(spark, str(path), dialect).frame for path in job.sources)
    nearjoin.link(left, right, **job.options).links.write.parquet(str(result))
