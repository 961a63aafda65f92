"""Where a run without a result folder keeps what it needs more than once."""

import atexit
import logging
from contextlib import suppress
from functools import cache, partial
from itertools import count

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, Observation, SparkSession
from pyspark.sql import functions as F

from nearjoin.errors import InputError
from nearjoin.io.locations import display_name, without_globs
from nearjoin.io.staging import new_staging_name
from nearjoin.io.store import Store
from nearjoin.spark.executors import is_on_cluster
from nearjoin.spark.tables import ExecutorScratch, Scratch

logger = logging.getLogger("nearjoin")


class ParquetScratch:
    """Files, which outlive a lost executor."""

    keeps_one_attempt = True

    def __init__(self, uri: str) -> None:
        self._uri, self._numbers = uri, count()

    def keep(self, frame: DataFrame) -> DataFrame:
        uri = f"{self._uri}/{next(self._numbers)}"
        spark = frame.sparkSession
        written = Observation() if is_on_cluster(spark) else None
        counted = frame if written is None else frame.observe(written, F.count("*").alias("rows"))
        counted.write.parquet(uri)
        # A known schema saves the job that would infer it.
        kept = spark.read.schema(frame.schema).parquet(without_globs(uri))
        # Spark takes no notice of files that an executor wrote to a disk of its own.
        if written is not None and kept.count() != written.get["rows"]:
            raise InputError(
                f"Rows that the executors wrote to {display_name(self._uri)} cannot be read back. "
                "Name a folder that all machines share, with --out or, in Python, scratch=."
            )
        return kept


def scratch_for(spark: SparkSession, folder: str | None) -> Scratch:
    """In `folder`, else on the executors, or in Spark's warehouse if the session forbids that."""
    return _WhenNeeded(spark) if folder is None else _scratch_in(spark, folder)


class _WhenNeeded:
    """Most joins keep nothing, and need not find out where they could."""

    def __init__(self, spark: SparkSession) -> None:
        self._scratch = cache(partial(_scratch_in, spark, None))

    @property
    def keeps_one_attempt(self) -> bool:
        return self._scratch().keeps_one_attempt

    def keep(self, frame: DataFrame) -> DataFrame:
        return self._scratch().keep(frame)


def _scratch_in(spark: SparkSession, folder: str | None) -> Scratch:
    if folder is None:
        with suppress(PySparkException, Py4JError, NotImplementedError):
            spark.range(0).localCheckpoint(eager=False)
            return ExecutorScratch(is_on_cluster(spark))
        try:
            folder = str(spark.conf.get("spark.sql.warehouse.dir"))
        except PySparkException:
            raise InputError(
                "This Spark session can keep nothing on its executors. Name a folder with scratch=."
            ) from None
    store, name = Store.at(folder, lambda: spark), new_staging_name()
    # The results are lazy and read from there, so it must last as long as the program.
    atexit.register(_remove, store, name)
    return ParquetScratch(f"{store.uri}/{name}")


def _remove(store: Store, name: str) -> None:
    try:
        store.remove_folder(name)
    except OSError as error:
        logger.warning("Could not remove %s/%s: %s", store.uri, name, error)
