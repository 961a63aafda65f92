"""What the two kinds of result folder share: how each table is written, and the other files."""

import logging
from abc import ABC, abstractmethod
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
from nearjoin.storage.locations import pattern_of
from nearjoin.storage.output_formats import FILE_FORMATS, parse_format
from nearjoin.storage.run_file import MODEL_FILE, REPORT_FILE, RESULT_FILES, WORKBOOK_FILE
from nearjoin.storage.staging import new_staging_name
from nearjoin.storage.store import Store, cannot_write
from nearjoin.write.earlier_result import refuse_overlap

logger = logging.getLogger("nearjoin")

# This table is the user's data, for programs to read. The others are read by people too.
_FAITHFUL_TABLE = "kept"


class FolderOutput(ABC):
    """Enter it before anything else, and leave it once no task can write any more."""

    most_pairs = None

    def __init__(
        self,
        location: str,
        store: Store,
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
        self._store = store
        refuse_overlap(self._store, location, inputs)
        self._staging = new_staging_name()
        self._tables: list[str] = []
        self._files: dict[str, bytes] = {}  # beside the tables, by name
        self._sheets: dict[str, list[pa.RecordBatch]] = {}
        self._held = ExitStack()

    def __enter__(self) -> Self:
        try:
            if self._store.is_file():
                raise InputError(f"--out {self._label} is a file. Name a new or empty folder.")
            with ExitStack() as held:
                self._claim(held)
                self._held = held.pop_all()
        except OSError as error:
            raise cannot_write(f"--out {self._label}", error) from None
        return self

    def __exit__(self, *_: object) -> None:
        try:
            with self._held:
                self._settle(self._staging)
        except OSError as error:
            logger.warning("Could not tidy %s; the next run will: %s", self._label, error)

    @abstractmethod
    def check_format(self, engine: Engine) -> None: ...

    @abstractmethod
    def commit(self, facts: Mapping[str, Any]) -> None:
        """The facts include those that `add_files` and `add_report` gave."""

    def attach(self, engine: Engine) -> AbstractContextManager[None]:
        """Let the engine store its intermediate tables here too."""
        if not self._store.by_tasks:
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

    def deliver(self, name: str, table: Table, own: pa.Schema) -> Stored:
        """Write a result table where no reader finds it yet, evaluating it exactly once."""
        try:
            return self._deliver(name, table, own)
        except Exception as error:
            from nearjoin.engines.text_output import refusal_of_text

            if refusal := refusal_of_text(error, name):
                raise refusal from None
            raise

    def _deliver(self, name: str, table: Table, own: pa.Schema) -> Stored:
        stored = None
        plain = pa.schema(field for field in table.schema if field.name != COUNTERS)
        is_plain = without_notes(own).equals(
            plain, check_metadata=self.format == "parquet" and bool(own.metadata)
        )
        how = Writing(self.format, None if is_plain else own)
        if COUNTERS in table.columns and (
            self.format == "xlsx" or (self._reads_back and not self._can_read_back(how))
        ):
            table = (stored := table.materialise()).table
        if self.format == "xlsx":
            from nearjoin.write.workbook import sheet_rows

            self._sheets[name] = sheet_rows(name, table, own)
            return stored or Stored(table, 0)
        if self.format == "csv" and name != _FAITHFUL_TABLE:
            how = how._replace(guarded_ids=self._id_columns)
        elif self.format not in FILE_FORMATS:
            table = for_spark_sources(table, own, f"--format {self.format}")
        self._tables.append(name)
        written = self._write(name, table, how)
        return stored or written

    def add_files(self, model: bytes | None) -> dict[str, str]:
        """Keep the model and the workbook for the commit. Gives the facts that name them."""
        if model is not None:
            self._files[MODEL_FILE] = model
        if self._sheets:
            from nearjoin.write.workbook import workbook_bytes

            self._files[WORKBOOK_FILE] = workbook_bytes(self._sheets)
        return {key: name for key, name in RESULT_FILES.items() if name in self._files}

    def add_report(self, page: str, seconds: float) -> dict[str, Any]:
        """The same for the report."""
        self._files[REPORT_FILE] = page.encode()
        return {"report": {"file": REPORT_FILE, "seconds": seconds}}

    def _check_still_there(self, *names: str) -> None:
        """Without a lock, a later run takes this one for killed and removes what it wrote."""
        for name in (f"{self._staging}/claim", *names):
            if not self._store.exists(name):
                raise FileNotFoundError(f"{self._label}/{name} is gone. Did another run start?")

    @abstractmethod
    def _claim(self, held: ExitStack) -> None:
        """Tidy up after killed runs, refuse what may not be replaced, and write the claim."""

    @abstractmethod
    def _settle(self, staging: str) -> None:
        """Finish or undo the commit of the run with this staging folder, and remove that."""

    @abstractmethod
    def _can_read_back(self, how: Writing) -> bool: ...

    @abstractmethod
    def _write(self, name: str, table: Table, how: Writing) -> Stored: ...
