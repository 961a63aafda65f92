"""A result folder where nothing is moved: one on S3, or one of Delta tables anywhere.

Data files get their final names at once, and those are new. Writing run.json commits the result,
as it lists the files or the Delta version of each table. Only then do the old files go.
"""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from functools import cached_property
from posixpath import basename
from typing import Any

import pyarrow as pa

from nearjoin.engines.base import COUNTERS, Engine, Stored, Table, Writing
from nearjoin.engines.s3_tables import upload_table
from nearjoin.errors import InputError
from nearjoin.storage import s3
from nearjoin.storage.locks import claimed
from nearjoin.storage.output_formats import DELTA, FILE_FORMATS
from nearjoin.storage.run_file import RUN_FILE, decode_run, encode_run
from nearjoin.storage.staging import DRAFT_SUFFIX, STAGING_PREFIX
from nearjoin.write.delta_tables import DeltaTables
from nearjoin.write.earlier_result import tables_to_replace, unusual_entries
from nearjoin.write.folder_output import FolderOutput
from nearjoin.write.journal import Journal


class ListedFolder(FolderOutput):
    """A run's claim lists the names that are `new`, and the `old` ones that they replace."""

    def check_format(self, engine: Engine) -> None:  # noqa: ARG002
        if self.format == DELTA:
            self._delta.check()
        elif self.format not in FILE_FORMATS:
            raise InputError(
                f"Only Spark writes {self.format}, and it cannot reach {self._label}. "
                "Choose another --format, or give Spark a connector for S3 and write s3a://."
            )

    def commit(self, facts: Mapping[str, Any]) -> None:
        store, files, facts = self._store, self._files, dict(facts)
        self._check_still_there()
        new = [*self._new, *(name for name in files if not store.exists(name))]
        self._write_claim(new, self._replaced())
        facts["commit"] = _id_of(self._staging)
        if self.format == DELTA:
            facts["versions"] = {
                name: self._delta.commit(name, self._data, schema)
                for name, schema in self._schemas.items()
            }
            # For a later run that replaces them with other files.
            facts["files"] = {name: unusual_entries(store, name) for name in self._tables}
        else:
            s3.complete(upload for each in self._uploads.values() for upload in each)
            paths = {name: [each.path for each in own] for name, own in self._uploads.items()}
            facts["parts"] = {name: sorted(map(basename, own)) for name, own in paths.items()}
        for name, contents in files.items():
            store.put(name, contents)
        store.put(RUN_FILE, encode_run(facts, [*self._tables, *self._sheets]))

    def _claim(self, held: ExitStack) -> None:
        store = self._store
        self._new: list[str] = []
        self._uploads: dict[str, list[s3.Upload]] = {}
        self._schemas: dict[str, pa.Schema] = {}
        held.enter_context(claimed(store, f"--out {self._label}"))
        for entry in store.entries():
            if entry.base_name.startswith(STAGING_PREFIX) and not entry.is_file:
                self._settle(entry.base_name)
            elif entry.base_name.startswith(STAGING_PREFIX) and entry.path.endswith(DRAFT_SUFFIX):
                store.remove_file(entry.base_name)
        self._earlier = self._record() or {}
        names = tables_to_replace(store, self._label, self._overwrite, self._is_versioned)
        self._old = {
            n: [each.base_name for each in store.entries(n)] for n in names if "." not in n
        }
        self._old_files = [name for name in names if name not in self._old]
        store.files.create_dir(store.path(self._staging))
        self._write_claim([], [])

    def _can_read_back(self, how: Writing) -> bool:  # noqa: ARG002
        return self.format == DELTA

    def _write(self, name: str, table: Table, how: Writing) -> Stored:
        if self.format != DELTA:
            stored, self._uploads[name] = upload_table(table, self._store, name, how)
            self._new += [f"{name}/{basename(each.path)}" for each in self._uploads[name]]
            return stored
        self._schemas[name] = pa.schema(field for field in table.schema if field.name != COUNTERS)
        self._delta.check_schema(self._schemas[name])
        if name not in self._old:
            self._new.append(name)
        elif not self._is_versioned(name):
            self._new += [f"{name}/_delta_log", f"{name}/{self._data}"]
        self._write_claim(self._new, [])
        return table.write(self._store, f"{name}/{self._data}", Writing())

    def _is_versioned(self, name: str) -> bool:
        """Whether the table gets a new version, and keeps its files and its history."""
        is_delta = self.format == DELTA == self._earlier.get("format")
        return is_delta and name in self._earlier["tables"]

    def _replaced(self) -> list[str]:
        old = [name for name in self._old_files if name not in self._files]
        for table, names in self._old.items():
            if table not in self._tables:
                old.append(table)
            elif not self._is_versioned(table):
                old += [f"{table}/{name}" for name in names]
        return old

    def _settle(self, staging: str) -> None:
        """Remove what a run has replaced, or else what it wrote. It may be killed and repeated."""
        store, claim = self._store, f"{staging}/claim"
        Journal(store, staging).settle()  # If that run had another kind of folder.
        names = json.loads((store.exists(claim) and store.read(claim)) or "{}")
        is_committed = (self._record() or {}).get("commit") == _id_of(staging)
        for name in names.get("old" if is_committed else "new", ()):
            (store.remove_file if store.is_file(name) else store.remove_folder)(name)
        data = f"run-{_id_of(staging)}"
        for table in () if is_committed else names.get("tables", ()):
            if store.exists(f"{table}/{data}") and not self._delta.has_rows_in(table, data):
                store.remove_folder(f"{table}/{data}")
            store.remove_if_empty(store.path(table))
        if store.by_tasks:
            s3.abort_uploads(store.root)
        store.remove_folder(staging)

    def _write_claim(self, new: list[str], old: list[str]) -> None:
        contents = json.dumps({"tables": self._tables, "new": new, "old": old})
        self._store.put(f"{self._staging}/claim", contents.encode())

    def _record(self) -> dict[str, Any] | None:
        return decode_run(self._store.read(RUN_FILE)) if self._store.exists(RUN_FILE) else None

    @cached_property
    def _delta(self) -> DeltaTables:
        return DeltaTables(self._store, self._label)

    @property
    def _data(self) -> str:
        """The folder of this run's files in each Delta table."""
        return f"run-{_id_of(self._staging)}"


def _id_of(staging: str) -> str:
    return staging.removeprefix(STAGING_PREFIX)
