"""Where Spark stores what a run needs more than once."""

import atexit
import logging
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import count
from typing import Protocol

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, Observation, SparkSession
from pyspark.sql import functions as F

from nearjoin.engines.spark.compatibility import local_checkpoint
from nearjoin.engines.spark.executors import gives_up_executors, is_on_cluster
from nearjoin.engines.spark.hadoop_files import store_at
from nearjoin.errors import InputError
from nearjoin.storage.locations import display_name, without_globs
from nearjoin.storage.staging import new_staging_name
from nearjoin.storage.store import Store

logger = logging.getLogger("nearjoin")


class Scratch(Protocol):
    """Where a run puts what it needs more than once."""

    @property
    def stores_one_attempt(self) -> bool:
        """Whether a partition is kept from just one attempt of its task, the one Spark observes."""

    def materialise(self, frame: DataFrame) -> DataFrame:
        """Evaluate `frame` exactly once, and give its rows back with a fresh query plan."""


@dataclass(frozen=True)
class ExecutorScratch:
    """The executors' memory and disks. Spark frees it when the DataFrames are dropped."""

    on_cluster: bool = False

    @property
    def stores_one_attempt(self) -> bool:
        """On a cluster, an attempt that is slow or lost can leave its rows behind."""
        return not self.on_cluster

    def materialise(self, frame: DataFrame) -> DataFrame:
        # A second copy outlives a lost executor.
        return local_checkpoint(frame, twice=self.on_cluster)


class ParquetScratch:
    """Files, which outlive a lost executor."""

    stores_one_attempt = True

    def __init__(self, uri: str) -> None:
        self._uri, self._numbers = uri, count()

    def materialise(self, frame: DataFrame) -> DataFrame:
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
    """In `folder`, else on the executors. If they will not do, in a folder of the session's."""
    return _LazyScratch(spark) if folder is None else _scratch_in(spark, folder)


class _LazyScratch:
    """Most joins keep nothing, and need not find out where they could."""

    def __init__(self, spark: SparkSession) -> None:
        self._scratch = cache(partial(_scratch_in, spark, None))

    @property
    def stores_one_attempt(self) -> bool:
        return self._scratch().stores_one_attempt

    def materialise(self, frame: DataFrame) -> DataFrame:
        return self._scratch().materialise(frame)


def _scratch_in(spark: SparkSession, folder: str | None) -> Scratch:
    if folder is None:
        with suppress(PySparkException, Py4JError, NotImplementedError):
            if not gives_up_executors(spark):
                spark.range(0).localCheckpoint(eager=False)
                return ExecutorScratch(is_on_cluster(spark))
        folder = _folder_of(spark)
    store, name = Store.at(folder, partial(store_at, spark)), new_staging_name()
    if store.by_tasks:
        raise InputError(f"Spark has no connector for {folder}. Give scratch= another folder.")
    # The results are lazy and read from there, so it must last as long as the program.
    atexit.register(_remove, store, name)
    return ParquetScratch(f"{store.uri}/{name}")


def _folder_of(spark: SparkSession) -> str:
    with suppress(PySparkException, Py4JError, NotImplementedError):
        if checkpoints := spark.sparkContext.getCheckpointDir():
            return checkpoints
    try:
        return str(spark.conf.get("spark.sql.warehouse.dir"))
    except PySparkException:
        raise InputError(
            "This Spark session can keep nothing on its executors. Name a folder with scratch=."
        ) from None


def _remove(store: Store, name: str) -> None:
    try:
        store.remove_folder(name)
    except OSError as error:
        logger.warning("Could not remove %s/%s: %s", store.uri, name, error)
