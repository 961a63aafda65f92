"""The folder named by --out. It gets a whole result or stays as it was."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from typing import Any, Self

import pyarrow as pa

from nearjoin.engines.base import COUNTERS, Engine, SourceScan, Stored, Table, Writing
from nearjoin.engines.scans import for_spark_sources
from nearjoin.errors import InputError
from nearjoin.read.own_columns import without_notes
from nearjoin.read.sources import Source
from nearjoin.storage.locations import local_path, pattern_of
from nearjoin.storage.output_formats import LOCAL_FORMATS, parse_format
from nearjoin.storage.run_file import REPORT_FILE, RESULT_FILES, RUN_FILE, decode_run, encode_run
from nearjoin.storage.staging import STAGING_PREFIX, new_staging_name
from nearjoin.storage.store import Remote, Store, cause_of
from nearjoin.write.earlier_result import (
    refuse_foreign_files,
    refuse_overlap,
    tables_to_replace,
    unusual_entries,
)
from nearjoin.write.folder_lock import locked
from nearjoin.write.folder_swap import remove_spare, swap_in
from nearjoin.write.journal import Journal
from nearjoin.write.workbook import sheet_rows, workbook_bytes

logger = logging.getLogger("nearjoin")

# This table is the user's data, for programs to read. The others are read by people too.
_FAITHFUL_TABLE = "kept"


class ResultFolder:
    """An Output. Enter it, `commit`, and leave it after the engine has stopped."""

    most_pairs = None

    def __init__(
        self,
        location: str,
        remote: Remote,
        table_format: str | None = None,
        overwrite: bool = False,
        inputs: Iterable[Source] = (),
        id_columns: Iterable[str] = (),
        reads_back: bool = False,
    ) -> None:
        """`reads_back` says that a report will read the pairs that are delivered."""
        self._id_columns, self._reads_back = tuple(id_columns), reads_back
        self._label = location
        self.format = parse_format(table_format)
        self._overwrite = overwrite
        self._store = Store.at(location, remote)
        self._local = local_path(location)
        refuse_overlap(self._store, location, inputs)
        self._staging = new_staging_name()
        self._created: list[str] = []
        self._tables: list[str] = []
        self._files: dict[str, str] = {}
        self._sheets: dict[str, list[pa.RecordBatch]] = {}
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

    def attach(self, engine: Engine) -> AbstractContextManager[None]:
        """Let the engine store its intermediate tables here too."""
        engine.materialise_in(self._store, f"{self._staging}/scratch")
        return nullcontext()

    def check_inputs(self, inputs: Iterable[tuple[Source, SourceScan]]) -> None:
        """For the inputs whose place only the engine knows."""
        tables = (
            replace(source, uris=tuple(map(pattern_of, scan.files())))
            for source, scan in inputs
            if source.table is not None
        )
        refuse_overlap(self._store, self._label, tables)

    def check_format(self, engine: Engine) -> None:
        """Learn now, and not after the join, that Spark lacks the source or it writes no folder."""
        if self.format not in LOCAL_FORMATS:
            probe = f"{self._staging}/probe"
            engine.table(pa.table({"a": ["a"]})).write(self._store, probe, Writing(self.format))
            if not self._store.exists(probe):
                raise InputError(f"--format {self.format} writes no files. Choose another.")

    def deliver(self, name: str, table: Table, own: pa.Schema) -> Stored:
        """Stage a result table, evaluating it exactly once."""
        stored = None
        plain = pa.schema(field for field in table.schema if field.name != COUNTERS)
        is_plain = without_notes(own).equals(
            plain, check_metadata=self.format == "parquet" and bool(own.metadata)
        )
        how = Writing(self.format, None if is_plain else own)
        if COUNTERS in table.columns and (
            self.format == "xlsx" or (self._reads_back and not how.can_be_read_back)
        ):
            table = (stored := table.materialise()).table
        if self.format == "xlsx":
            self._sheets[name] = sheet_rows(name, table, own)
            return stored or Stored(table, 0)
        if self.format == "csv" and name != _FAITHFUL_TABLE:
            how = how._replace(guarded_ids=self._id_columns)
        elif self.format not in LOCAL_FORMATS:
            table = for_spark_sources(table, own, f"--format {self.format}")
        self._tables.append(name)
        written = table.write(self._store, f"{self._staging}/new/{name}", how)
        return stored or written

    def write_files(self, model: bytes | None) -> None:
        """Stage the model, and the workbook of the tables that were delivered."""
        files = {"model": model, "workbook": workbook_bytes(self._sheets) if self._sheets else None}
        for key, contents in files.items():
            if contents is not None:
                self._store.write(f"{self._staging}/new/{RESULT_FILES[key]}", contents)
                self._files[key] = RESULT_FILES[key]

    def commit(self, facts: Mapping[str, Any], report: str | None = None) -> None:
        """Swap the staged result in: in one step if possible, and else under a journal."""
        store, new = self._store, f"{self._staging}/new"
        # Without locks, a later run takes this one for killed and removes what it has staged.
        names, facts = [*self._tables, *self._files.values()], {**facts, **self._files}
        for name in (f"{self._staging}/claim", *(f"{new}/{table}" for table in names)):
            if not store.exists(name):
                raise FileNotFoundError(f"{self._label}/{name} is gone. Did another run start?")
        files = {table: unusual_entries(store, f"{new}/{table}") for table in self._tables}
        if any(files.values()):
            facts = {**facts, "files": files}
        if report is not None:
            store.write(f"{new}/{REPORT_FILE}", report.encode())
            names.append(REPORT_FILE)
            facts = {**facts, "report": {"file": REPORT_FILE, **facts.get("report", {})}}
        store.write(f"{new}/{RUN_FILE}", encode_run(facts, [*self._tables, *self._sheets]))
        # Checked again, as the folder may have changed during a long run.
        earlier = tables_to_replace(store, self._label, self._overwrite)
        if self._local is not None:
            self._held.enter_context(locked(self._local / new, self._label))
            if swap_in(self._local / new, self._local):
                return
        Journal(store, self._staging).replace(earlier, names)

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
