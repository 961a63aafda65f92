"""A state's Parquet files. A segment is a folder of them, written once under a name of its own."""

from collections import defaultdict
from typing import Any, NamedTuple
from uuid import uuid4

import pyarrow as pa

from nearjoin.engines.base import Engine, Table, Writing
from nearjoin.errors import InputError
from nearjoin.storage.store import Store

# As a manifest lists it: `name`, `rows` and estimated `bytes`.
Segment = dict[str, Any]

_FILE_BYTES = 32 << 20
# This many small segments of about one size become one, so a row is rewritten only a few times.
_MERGED_AT_ONCE = 8
_SMALLEST_TIER = 1 << 16


class Addition(NamedTuple):
    contents: Table
    rows: int
    size: int  # about, in bytes


class StoredTable:
    """The segments of one table that a manifest lists. `label` names the state in messages."""

    def __init__(self, store: Store, label: str, name: str, segments: list[Segment]) -> None:
        self._store, self._label, self._name, self._segments = store, label, name, segments

    def read(self, engine: Engine, schema: pa.Schema) -> Table:
        return engine.read_parquet(self._store, self._folders(self._segments), schema)

    def extended(self, engine: Engine, addition: Addition, number: int) -> list[Segment]:
        """Write and compact segments for the manifest of this number, and give its list."""
        segments = [*self._segments, *([self._write(addition, number)] if addition.rows else [])]
        tiers = defaultdict(list)
        for segment in segments:
            tiers[(segment["bytes"] // _SMALLEST_TIER).bit_length() // 3].append(segment)
        for tier in tiers.values():
            if len(tier) >= _MERGED_AT_ONCE and all(each["bytes"] < _FILE_BYTES for each in tier):
                whole = engine.read_parquet(
                    self._store, self._folders(tier), addition.contents.schema
                )
                rows, size = (sum(each[name] for each in tier) for name in ("rows", "bytes"))
                segments = [segment for segment in segments if segment not in tier]
                segments.append(self._write(Addition(whole, rows, size), number))
        return segments

    def _write(self, addition: Addition, number: int) -> Segment:
        contents, rows, size = addition
        name, files = f"{number:010}-{uuid4().hex[:12]}", size // _FILE_BYTES + 1
        store, folder = self._store, f"{self._name}/{name}"
        # The exchange joins small partitions, and the limit divides a large one.
        contents.exchange(None, files).write(
            store, folder, Writing(rows_a_file=3 * rows // (2 * files) + 1)
        )
        if not any(entry.base_name.endswith(".parquet") for entry in store.entries(folder)):
            raise InputError(
                f"What Spark wrote to {self._label} cannot be seen from here. "
                "Name a folder that this machine and all executors share."
            )
        return {"name": name, "rows": rows, "bytes": size}

    def _folders(self, segments: list[Segment]) -> list[str]:
        folders = [f"{self._name}/{segment['name']}" for segment in segments]
        for folder in folders:
            if not self._store.exists(folder):
                raise InputError(
                    f"{self._label} has lost its folder {folder}. Restore it from a copy."
                )
        return folders
