"""The folder named by --out. It gets a whole result or stays as it was."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Any, Self

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nearjoin.errors import InputError
from nearjoin.io.csv_output import write_csv
from nearjoin.io.earlier_result import (
    refuse_foreign_files,
    refuse_overlap,
    tables_to_replace,
    unusual_entries,
)
from nearjoin.io.folder_lock import locked
from nearjoin.io.folder_swap import remove_spare, swap_in
from nearjoin.io.journal import Journal
from nearjoin.io.locations import local_path, without_globs
from nearjoin.io.output_formats import OWN_FORMATS, parse_format, writing_as
from nearjoin.io.readers.spark_input import with_files
from nearjoin.io.run_file import REPORT_FILE, RUN_FILE, decode_run, encode_run
from nearjoin.io.scratch import ParquetScratch
from nearjoin.io.sources import Source
from nearjoin.io.staging import STAGING_PREFIX, new_staging_name
from nearjoin.io.store import Session, Store, cause_of
from nearjoin.spark.tables import Table

logger = logging.getLogger("nearjoin")

# This table is the user's data, for programs to read. The others are read by people too.
_FAITHFUL_TABLE = "kept"


class ResultFolder:
    """A Destination. Enter it, `commit`, and leave it after Spark has stopped."""

    keeps_one_attempt = True

    def __init__(
        self,
        location: str,
        session: Session,
        table_format: str | None = None,
        overwrite: bool = False,
        inputs: Iterable[Source] = (),
        id_columns: Iterable[str] = (),
    ) -> None:
        self._id_columns = tuple(id_columns)
        self._label = location
        self.format = parse_format(table_format)
        self._overwrite = overwrite
        self._store = Store.at(location, session)
        self._local = local_path(location)
        refuse_overlap(self._store, location, inputs)
        self._staging = new_staging_name()
        self._created: list[str] = []
        self._tables: list[str] = []
        self._scratch = ParquetScratch(f"{self._store.uri}/{self._staging}/scratch")
        self._held = ExitStack()

    def __enter__(self) -> Self:
        store = self._store
        try:
            if store.files.get_file_info(store.root).is_file:
                raise InputError(f"--out {self._label} is a file. Name a new or empty folder.")
            with ExitStack() as held:
                self._created = store.missing_folders()
                store.files.create_dir(store.root)
                held.enter_context(locked(self._local, self._label))
                self._clear_up()
                tables_to_replace(store, self._label, self._overwrite)
                store.files.create_dir(store.path(f"{self._staging}/new"))
                store.write(f"{self._staging}/claim", b"")
                self._held = held.pop_all()
        except OSError as error:
            raise InputError(
                f"Cannot write to --out {self._label}: {cause_of(error)}. Choose another folder."
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
        with self._held:
            try:
                self._remove_staging(self._staging)
                if self._local is not None:
                    remove_spare(self._local)
                for path in self._created:
                    self._store.remove_if_empty(path)
            except OSError as error:
                logger.warning("Could not tidy %s; the next run will: %s", self._label, error)

    def check_inputs(self, inputs: Iterable[tuple[Source, Table]]) -> None:
        """For the inputs whose place was unknown before Spark started."""
        refuse_overlap(self._store, self._label, (with_files(*pair) for pair in inputs))

    def check_format(self, spark: SparkSession) -> None:
        """Learn now, and not after the join, that the source is missing or writes no folder."""
        if self.format not in OWN_FORMATS:
            probe = f"{self._staging}/probe"
            self._save(spark.range(1, numPartitions=1).select(F.lit("a").alias("a")), probe)
            if not self._store.exists(probe):
                raise InputError(f"--format {self.format} writes no files. Choose another.")

    def write(self, name: str, frame: DataFrame) -> None:
        """Stage a result table, evaluating `frame` exactly once."""
        self._save(frame, f"{self._staging}/new/{name}")
        self._tables.append(name)

    def write_and_keep(self, name: str, frame: DataFrame) -> DataFrame:
        """Like `write`, and give the rows back."""
        if self.format != "parquet":  # Other formats need not give back what they were given.
            kept = self.keep(frame)
            self.write(name, kept)
            return kept
        self.write(name, frame)
        uri = without_globs(f"{self._store.uri}/{self._staging}/new/{name}")
        return frame.sparkSession.read.schema(frame.schema).parquet(uri)

    def keep(self, frame: DataFrame) -> DataFrame:
        """Evaluate `frame` exactly once, and give its rows back with a fresh query plan."""
        return self._scratch.keep(frame)

    def commit(self, facts: Mapping[str, Any], report: str | None = None) -> None:
        """Swap the staged result in: in one step if possible, and else under a journal."""
        store, new = self._store, f"{self._staging}/new"
        # Without locks, a later run takes this one for killed and removes what it has staged.
        for name in (f"{self._staging}/claim", *(f"{new}/{table}" for table in self._tables)):
            if not store.exists(name):
                raise FileNotFoundError(f"{self._label}/{name} is gone. Did another run start?")
        files = {table: unusual_entries(store, f"{new}/{table}") for table in self._tables}
        if any(files.values()):
            facts = {**facts, "files": files}
        names = list(self._tables)
        if report is not None:
            store.write(f"{new}/{REPORT_FILE}", report.encode())
            names.append(REPORT_FILE)
            facts = {**facts, "report": {"file": REPORT_FILE, **facts.get("report", {})}}
        store.write(f"{new}/{RUN_FILE}", encode_run(facts, self._tables))
        # Checked again, as the folder may have changed during a long run.
        earlier = tables_to_replace(store, self._label, self._overwrite)
        if self._local is not None:
            self._held.enter_context(locked(self._local / new, self._label))
            if swap_in(self._local / new, self._local):
                return
        Journal(store, self._staging).replace(earlier, names)

    def _save(self, frame: DataFrame, name: str) -> None:
        uri = f"{self._store.uri}/{name}"
        with writing_as(self.format):
            if self.format == "csv":
                is_faithful = name.endswith(f"/{_FAITHFUL_TABLE}")
                write_csv(frame, uri, guarded=not is_faithful, id_columns=self._id_columns)
            else:
                frame.write.save(uri, format=self.format)

    def _clear_up(self) -> None:
        """Undo the unfinished commits of killed runs, and remove their scratch data."""
        store = self._store
        for name in (entry.base_name for entry in store.entries() if not entry.is_file):
            if name.startswith(STAGING_PREFIX):
                for table in Journal(store, name).tables_to_discard():
                    record = decode_run(store.read(f"{name}/new/{RUN_FILE}"))
                    refuse_foreign_files(store, self._label, table, record or {})
                self._remove_staging(name)
        if self._local is not None:
            remove_spare(self._local)

    def _remove_staging(self, name: str) -> None:
        Journal(self._store, name).settle()
        self._store.remove_file(f"{name}/claim")
        self._store.remove_folder(name)
