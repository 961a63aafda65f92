"""The Spark engine: a session, its scratch space, and the tables that it starts from."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import chain
from typing import Any, cast

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nearjoin.engines.base import PartReader, SourceScan, Step, Table
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.s3_tables import read_objects
from nearjoin.engines.spark.actions import run_concurrently
from nearjoin.engines.spark.compatibility import from_arrow
from nearjoin.engines.spark.connectors import has_source
from nearjoin.engines.spark.data_types import spark_schema
from nearjoin.engines.spark.executors import count_cores
from nearjoin.engines.spark.hadoop_files import store_at
from nearjoin.engines.spark.inputs import checksum_reader
from nearjoin.engines.spark.query_plans import input_of
from nearjoin.engines.spark.read.read_failures import damaged_files_as_input_errors
from nearjoin.engines.spark.read.reading import read_table
from nearjoin.engines.spark.read.whole_files import files_in, whole_files
from nearjoin.engines.spark.scan import SparkScan
from nearjoin.engines.spark.scratch import ParquetScratch, scratch_for
from nearjoin.engines.spark.session import spark_session
from nearjoin.engines.spark.table import SparkTable
from nearjoin.errors import InputError
from nearjoin.read.dialect import Dialect
from nearjoin.read.parquet_files import batches_of_stored, even_runs, stored_batches
from nearjoin.read.parts import Part
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import Source
from nearjoin.storage.databricks import is_serverless
from nearjoin.storage.locations import display_name, pattern_of, without_globs
from nearjoin.storage.s3 import SCHEME
from nearjoin.storage.store import Store

# A task holds a few copies of a file that it is given whole.
_LARGEST_WHOLE_FILE = 64 << 20
_PARTS_A_TASK, _FILES_A_TASK = 8, 32
# Databricks gives a function 1 GB there, of which the libraries take about 300 MiB.
_SERVERLESS_TASK_MEMORY = 512 << 20


@contextmanager
def started_spark(
    master: str | None, settings: Mapping[str, str], verbose: bool, *, brief: bool
) -> Iterator["SparkEngine"]:
    """For a command, which turns Spark's failures to read a file into one message."""
    with (
        spark_session(master, settings, verbose, brief=brief) as spark,
        damaged_files_as_input_errors(),
    ):
        yield SparkEngine(spark)


class SparkEngine:
    name = "spark"

    def __init__(self, spark: SparkSession, scratch: str | None = None) -> None:
        self.spark, self.scratch = spark, scratch_for(spark, scratch)
        self.driver = LocalEngine()

    @cached_property
    def cores(self) -> int:
        return count_cores(self.spark)

    def task_memory(self, wanted: int) -> int:
        return min(wanted, _SERVERLESS_TASK_MEMORY) if is_serverless() else wanted

    def scan(self, source: Source, dialect: Dialect, log: ReadingLog) -> SourceScan:
        return read_table(self, source, dialect, log)

    def read_parts(self, parts: Sequence[Part], read: PartReader, schema: pa.Schema) -> SparkTable:
        by_file: dict[str, list[Part]] = {}
        for part in parts:
            by_file.setdefault(part.file, []).append(part)

        def read_local(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for number in (number for batch in batches for number in batch["id"].to_pylist()):
                yield from read(parts[number])

        def read_fetched(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for uri, _, contents in files_in(batches):
                for part in by_file[display_name(uri)]:
                    yield from read(part._replace(read=partial(part.read, contents=contents)))

        if any(part.is_fetched for part in parts):
            files = whole_files(self.spark, list(map(pattern_of, by_file)))
            return SparkTable(self, files).map(read_fetched, schema)
        tasks = max(min(len(parts), self.cores), len(parts) // _PARTS_A_TASK + 1)
        return SparkTable(self, self.spark.range(0, len(parts), 1, tasks)).map(read_local, schema)

    def scan_frame(self, frame: DataFrame, label: str) -> SparkScan:
        if frame.isStreaming:
            raise InputError(f"{label} is a stream. Join each of its batches instead.")
        return SparkScan(self, input_of(frame, label))

    def table(self, rows: pa.Table) -> SparkTable:
        schema = spark_schema(rows.schema)
        if len(rows):
            return SparkTable(self, from_arrow(self.spark, rows, schema))
        nulls = (F.lit(None).cast(field.dataType).alias(field.name) for field in schema)
        return SparkTable(self, self.spark.range(0).select(*nulls).limit(0))

    def read_parquet(self, store: Store, folders: Sequence[str], schema: pa.Schema) -> Table:
        if not folders:
            return self.table(schema.empty_table())
        return _ParquetTable(self, store, folders, schema)

    def store_at(self, uri: str) -> Store:
        return store_at(self.spark, uri)

    def has_source(self, name: str) -> bool:
        return has_source(self.spark, name)

    def materialise_in(self, store: Store, folder: str) -> None:
        self.scratch = ParquetScratch(f"{store.uri}/{folder}")

    def run_concurrently(self, *actions: Callable[[], Any]) -> list[Any]:
        return run_concurrently(self.spark, *actions)


class _ParquetTable(SparkTable):
    def __init__(
        self, engine: SparkEngine, store: Store, folders: Sequence[str], schema: pa.Schema
    ) -> None:
        self._uris = [without_globs(f"{store.uri}/{folder}") for folder in folders]
        self._store, self._folders = store, folders
        if store.by_tasks:
            frame = cast(SparkTable, read_objects(engine, store, folders, schema)).frame
        else:
            frame = checksum_reader(engine.spark).schema(spark_schema(schema)).parquet(*self._uris)
        super().__init__(engine, frame)

    def map(self, step: Step, schema: pa.Schema) -> Any:
        """Arrow decodes whole files in a tenth of the time that Spark takes to hand over rows."""
        # Spark can be set to shift early dates in a file, which Arrow would not undo.
        is_dated = any(name in str(self.schema) for name in ("date", "timestamp"))
        store = self._store
        entries = (entry for folder in self._folders for entry in store.entries(folder))
        files = [entry for entry in entries if entry.path.endswith(".parquet")]
        if store.by_tasks or (_tasks_can_open(store) and not is_dated):
            # Few tasks, as a step may build an index for each.
            runs = even_runs(files, max(self.engine.cores, len(files) // _FILES_A_TASK))
            names = [[SCHEME * store.by_tasks + path for path in run] for run in runs]
            numbers = self._with(self.engine.spark.range(0, len(runs), 1, len(runs) or 1))
            return numbers.map(partial(_run_on_named, step, self.schema, names), schema)
        if is_dated or max((file.size or 0 for file in files), default=0) > _LARGEST_WHOLE_FILE:
            return super().map(step, schema)
        fetched = whole_files(self.engine.spark, self._uris)
        return self._with(fetched).map(partial(_run_on_files, step, self.schema), schema)


def _tasks_can_open(store: Store) -> bool:
    """A state's folder is shared with the executors, so a local path means the same there.

    A volume of Databricks has another URI, and Python functions may not see it.
    """
    return store.is_local and store.uri.startswith("file:")


def _run_on_named(
    step: Step, schema: pa.Schema, runs: list[list[str]], numbers: Iterable[pa.RecordBatch]
) -> Iterable[pa.RecordBatch]:
    own = (runs[number] for batch in numbers for number in batch["id"].to_pylist())
    return step(batches_of_stored(chain.from_iterable(own), schema))


def _run_on_files(
    step: Step, schema: pa.Schema, files: Iterable[pa.RecordBatch]
) -> Iterable[pa.RecordBatch]:
    each = (stored_batches(uri, schema, contents) for uri, _, contents in files_in(files))
    return step(chain.from_iterable(each))
