"""`nearjoin.link` on two CSV files, with nothing set but the job's options."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nearjoin
from bench.job import Job, Run
from bench.spark import local_spark
from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.reading import read_table


@contextmanager
def start(cores: int) -> Iterator[Run]:
    with local_spark(cores) as spark:

        def run(job: Job, result: Path) -> None:
            dialect = Dialect.parse(encoding=job.encoding)
            left, right = (read_table(spark, str(path), dialect).frame for path in job.sources)
            nearjoin.link(left, right, **job.options).links.write.parquet(str(result))
            spark.catalog.clearCache()  # Or the next run could start from this one's work.

        yield run
