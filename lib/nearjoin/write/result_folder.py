"""A result folder where folders can be moved. It gets a whole result or stays as it was."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyarrow as pa

from nearjoin.engines.base import Engine, Stored, Table, Writing
from nearjoin.errors import InputError
from nearjoin.storage.locks import locked
from nearjoin.storage.output_formats import FILE_FORMATS
from nearjoin.storage.run_file import RUN_FILE, decode_run, encode_run
from nearjoin.storage.staging import STAGING_PREFIX
from nearjoin.write.earlier_result import refuse_foreign_files, tables_to_replace, unusual_entries
from nearjoin.write.folder_output import FolderOutput
from nearjoin.write.folder_swap import remove_spare, swap_in
from nearjoin.write.journal import Journal


class ResultFolder(FolderOutput):
    def check_format(self, engine: Engine) -> None:
        if self.format not in FILE_FORMATS:
            probe = f"{self._staging}/probe"
            engine.table(pa.table({"a": ["a"]})).write(self._store, probe, Writing(self.format))
            if not self._store.exists(probe):
                raise InputError(f"--format {self.format} writes no files. Choose another.")

    def commit(self, facts: Mapping[str, Any]) -> None:
        """Swap the staged result in: in one step if possible, and else under a journal."""
        store, new = self._store, f"{self._staging}/new"
        self._check_still_there(*(f"{new}/{table}" for table in self._tables))
        unusual = {table: unusual_entries(store, f"{new}/{table}") for table in self._tables}
        if any(unusual.values()):
            facts = {**facts, "files": unusual}
        for name, contents in self._files.items():
            store.write(f"{new}/{name}", contents)
        store.write(f"{new}/{RUN_FILE}", encode_run(facts, [*self._tables, *self._sheets]))
        # Checked again, as the folder may have changed during a long run.
        earlier = tables_to_replace(store, self._label, self._overwrite)
        if self._local is not None:
            # The lock goes with the folder, so the one that takes its place needs one too.
            self._held.enter_context(locked(self._local / new, f"--out {self._label}"))
            if swap_in(self._local / new, self._local):
                return
        Journal(store, self._staging).replace(earlier, [*self._tables, *self._files])

    def _claim(self, held: ExitStack) -> None:
        store = self._store
        self._local = Path(store.root) if store.is_local else None
        created = store.missing_folders()
        store.files.create_dir(store.root)
        held.enter_context(locked(self._local, f"--out {self._label}"))
        for path in reversed(created):
            held.callback(store.remove_if_empty, path)
        self._clear_up()
        if self._local is not None:
            remove_spare(self._local)
        tables_to_replace(store, self._label, self._overwrite)
        store.files.create_dir(store.path(f"{self._staging}/new"))
        store.write(f"{self._staging}/claim", b"")

    def _can_read_back(self, how: Writing) -> bool:
        return how.can_be_read_back

    def _write(self, name: str, table: Table, how: Writing) -> Stored:
        return table.write(self._store, f"{self._staging}/new/{name}", how)

    def _clear_up(self) -> None:
        """Undo the unfinished commits of killed runs, and remove their scratch data."""
        store = self._store
        for name in (entry.base_name for entry in store.entries() if not entry.is_file):
            if name.startswith(STAGING_PREFIX):
                for table in Journal(store, name).tables_to_discard():
                    record = decode_run(store.read(f"{name}/new/{RUN_FILE}"))
                    refuse_foreign_files(store, self._label, table, record or {})
                self._settle(name)

    def _settle(self, staging: str) -> None:
        Journal(self._store, staging).settle()
        self._store.remove_file(f"{staging}/claim")
        self._store.remove_folder(staging)
        if self._local is not None:
            remove_spare(self._local)
