"""The Iceberg tables named by --out iceberg:PREFIX.

Tasks write the data files. Each table then gets a new snapshot in a transaction of its own. The
run table is last, and names the snapshots of the others.
"""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Self
from uuid import uuid4

import pyarrow as pa

from nearjoin.engines.base import COUNTERS, Engine, SourceScan, Stored, Table, Writing
from nearjoin.engines.scans import for_spark_sources
from nearjoin.errors import InputError
from nearjoin.read.iceberg import ICEBERG_PREFIX, iceberg_errors, open_catalog
from nearjoin.read.sources import Source
from nearjoin.storage.catalog_names import OWNER, RUN_TABLE, USUAL_TABLES, refuse_replacing, run_of
from nearjoin.storage.run_file import encode_run
from nearjoin.storage.store import Store


class _Staged(NamedTuple):
    transaction: Any
    store: Store  # at the table's location


class IcebergTables:
    format = "iceberg"
    most_pairs = None

    def __init__(self, location: str, table_format: str | None, overwrite: bool) -> None:
        if table_format is not None and table_format.lower() not in ("iceberg", "parquet"):
            raise InputError(f"--out {location} takes no --format {table_format}. Leave it out.")
        self._label, self._overwrite, self._id = location, overwrite, uuid4().hex[:12]
        self._catalog, name = open_catalog(location)
        self._namespace, self._prefix = name[:-1], name[-1]
        self._data = f"data/run-{self._id}"
        self._staged: dict[str, _Staged] = {}
        self._refuse_replacing(USUAL_TABLES)

    def attach(self, engine: Engine) -> Self:
        self._engine = engine
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for staged in self._staged.values():
            with suppress(OSError):
                staged.store.remove_folder(self._data)

    def check_inputs(self, inputs: Iterable[tuple[Source, SourceScan]]) -> None:
        whole = self._label.removeprefix(ICEBERG_PREFIX).removesuffix(self._prefix)
        earlier = {whole + name for name in self._tables()[1]}
        for source, _ in inputs:
            if source.iceberg is not None and source.iceberg.name in earlier:
                raise InputError(
                    f"--out {self._label} holds the input {source.label}. Choose another prefix."
                )

    def check_format(self, engine: Engine) -> None:  # noqa: ARG002
        """Learn now, and not after the join, that the tables' place cannot be written."""
        store = self._begin(RUN_TABLE, pa.schema({"json": pa.string()})).store
        try:
            store.probe()
        except OSError as error:
            raise InputError(
                f"Cannot write to {store.uri} for --out {self._label}: {error}. "
                "Check the catalog's warehouse."
            ) from None

    def deliver(self, name: str, table: Table, own: pa.Schema) -> Stored:
        """Write a result table's files, evaluating it exactly once."""
        table = for_spark_sources(table, own, self._label)
        columns = pa.schema(field for field in table.schema if field.name != COUNTERS)
        staged = self._staged[name] = self._begin(name, columns)
        # With the ids of the fields, by which Iceberg finds a column whatever it is later called.
        how = Writing(own=staged.transaction.table_metadata.schema().as_arrow())
        return table.write(staged.store, self._data, how)

    def commit(self, facts: Mapping[str, Any]) -> None:
        tables = list(self._staged)
        self._refuse_replacing([*tables, RUN_TABLE])
        versions = {name: self._publish(name) for name in tables}
        record = encode_run({**facts, "versions": versions}, tables).decode()
        row = self._engine.table(pa.table({"json": [record]}))
        self.deliver(RUN_TABLE, row, row.schema)
        self._publish(RUN_TABLE)
        with self._errors():
            for name in self._tables()[1]:
                if name.removeprefix(f"{self._prefix}_") not in (*tables, RUN_TABLE):
                    self._catalog.purge_table((*self._namespace, name))

    def _begin(self, name: str, columns: pa.Schema) -> _Staged:
        full = (*self._namespace, f"{self._prefix}_{name}")
        owner = {OWNER: f"{self._prefix}/{self._id}/{name}"}
        with self._errors():
            if self._catalog.table_exists(full):
                transaction = self._catalog.load_table(full).transaction().set_properties(owner)
                _set_columns(transaction, columns)
            else:
                transaction = self._catalog.create_table_transaction(
                    full, columns, properties=owner
                )
        place = transaction.table_metadata.location
        return _Staged(transaction, Store.at(place, self._engine.store_at))

    def _publish(self, name: str) -> int:
        from pyiceberg.expressions import AlwaysTrue

        # Its files are no longer this run's to remove, as a commit that fails may yet have landed.
        transaction, store = self._staged.pop(name)
        names = (entry.base_name for entry in store.entries(self._data))
        folder = f"{transaction.table_metadata.location.rstrip('/')}/{self._data}"
        with self._errors(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Delete operation did not match")
            transaction.delete(AlwaysTrue())
            files = [f"{folder}/{file}" for file in names if file.endswith(".parquet")]
            transaction.add_files(files, check_duplicate_files=False)
            return int(transaction.commit_transaction().metadata.current_snapshot_id)

    def _refuse_replacing(self, tables: Iterable[str]) -> None:
        names, owned = self._tables()
        refuse_replacing(self._label, self._prefix, tables, names, owned, self._overwrite)

    def _tables(self) -> tuple[list[str], dict[str, str]]:
        """All of the namespace, and the runs of those that nearjoin wrote under this prefix."""
        with self._errors():
            names = [name[-1] for name in self._catalog.list_tables(self._namespace)]
            runs = {
                name: run_of(self._prefix, name, self._properties(name))
                for name in names
                if name.startswith(f"{self._prefix}_")
            }
        return names, {name: run for name, run in runs.items() if run is not None}

    def _properties(self, name: str) -> Any:
        return self._catalog.load_table((*self._namespace, name)).properties

    def _errors(self) -> Any:
        remedy = "Check that the namespace exists, and that no other run writes there."
        return iceberg_errors(f"Cannot write to --out {self._label}", remedy)


def _set_columns(transaction: Any, columns: pa.Schema) -> None:
    """A column that has kept its type keeps its id."""
    from pyiceberg.catalog import Catalog
    from pyiceberg.io.pyarrow import schema_to_pyarrow

    def types_of(schema: Any) -> dict[str, pa.DataType]:
        return {f.name: f.type for f in schema_to_pyarrow(schema, include_field_ids=False)}

    wanted = types_of(Catalog._convert_schema_if_needed(columns))
    present = types_of(transaction.table_metadata.schema())
    if list(wanted.items()) == list(present.items()):
        return
    with transaction.update_schema() as update:
        for name in (name for name, kind in present.items() if wanted.get(name) != kind):
            update.delete_column((name,))
    with transaction.update_schema() as update:
        update.union_by_name(columns)
    with transaction.update_schema() as update:
        for name in reversed(columns.names):
            update.move_first((name,))
