"""The logs of a result's Delta tables. Tasks write the data files, and deltalake commits them."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from nearjoin.engines.data_types import has_spark_types
from nearjoin.errors import InputError
from nearjoin.read.delta_log import has_deltalake, storage_options
from nearjoin.read.plain_types import types_in
from nearjoin.storage.store import Store

_LOCAL_TIME = pa.timestamp("us")


class DeltaTables:
    def __init__(self, store: Store, label: str) -> None:
        self._store, self._label = store, label
        self._root = store.root if store.is_local else store.uri
        self._options = storage_options(store.uri)

    def check(self) -> None:
        if not has_deltalake():
            raise InputError(
                "--format delta needs the deltalake library. Run pip install 'deltalake>=1.7', or "
                "give Spark the Delta connector with --conf."
            )
        with self._errors():
            self._exists("")

    def check_schema(self, schema: pa.Schema) -> None:
        names = [name.lower() for name in schema.names]
        for field in schema:
            if names.count(field.name.lower()) > 1:
                cause = "another has that name but for its case"
            elif has_spark_types(field.type):
                cause = "only Spark's Delta connector writes its type"
            else:
                continue
            raise InputError(
                f"--format delta cannot write column {field.name!r}, as {cause}. "
                "Use --format parquet."
            )

    def commit(self, table: str, folder: str, schema: pa.Schema) -> int:
        """Replace the table's rows and columns with those of the files in this folder of it."""
        from deltalake import Schema, TableFeatures
        from deltalake.transaction import AddAction, create_table_with_add_actions

        now, uri = int(1000 * time.time()), f"{self._root}/{table}"
        added = [
            AddAction(f"{folder}/{entry.base_name}", entry.size, {}, now, True, "{}")
            for entry in self._store.entries(f"{table}/{folder}")
            if entry.base_name.endswith(".parquet")
        ]
        with self._errors():
            columns = Schema.from_arrow(schema)
            if self._exists(table):
                opened = self._open(table)
                has_local_times = any(k == _LOCAL_TIME for k, _ in types_in(pa.struct(schema)))
                if has_local_times and "timestampNtz" not in (
                    opened.protocol().reader_features or ()
                ):
                    feature = TableFeatures.TimestampWithoutTimezone
                    opened.alter.add_feature(feature, allow_protocol_versions_increase=True)
                opened.create_write_transaction(list(added), "overwrite", columns)
            else:
                create_table_with_add_actions(uri, columns, added, storage_options=self._options)
            return int(self._open(table).version())

    def has_rows_in(self, table: str, folder: str) -> bool:
        with self._errors():
            files = self._open(table).file_uris() if self._exists(table) else []
        return any(f"/{folder}/" in file for file in files)

    def _open(self, table: str) -> Any:
        from deltalake import DeltaTable

        return DeltaTable(f"{self._root}/{table}", storage_options=self._options)

    def _exists(self, table: str) -> bool:
        from deltalake import DeltaTable

        return DeltaTable.is_deltatable(f"{self._root}/{table}", self._options)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        from deltalake.exceptions import DeltaError

        try:
            yield
        except (DeltaError, OSError, ValueError) as error:
            cause = " ".join(str(error).split())[:300].rstrip(".")
            raise InputError(
                f"Cannot write a Delta table in --out {self._label}: {cause}. "
                "Choose another folder or --format."
            ) from error
