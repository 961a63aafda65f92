"""One snapshot of an Iceberg table. pyiceberg lists its files, and reads each in a task."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import pyarrow as pa

from nearjoin.errors import InputError
from nearjoin.read.parquet_files import conformed, refusing_damage
from nearjoin.read.parts import Part

ICEBERG_PREFIX = "iceberg:"


class IcebergSnapshot(NamedTuple):
    name: str  # with its catalog
    id: int | None  # None before the table's first rows
    location: str
    schema: pa.Schema
    parts: list[Part]  # with the rows of their files, deleted ones too
    with_deletes: frozenset[str]  # those of the files that may have deleted rows


def open_catalog(label: str) -> tuple[Any, tuple[str, ...]]:
    """The catalog in pyiceberg's settings that `label` names, and the name within it."""
    catalog, *name = label.removeprefix(ICEBERG_PREFIX).split(".")
    if len(name) < 2 or not all([catalog, *name]):
        raise InputError(f"{label} is incomplete. Write iceberg:CATALOG.NAMESPACE.TABLE.")
    if find_spec("pyiceberg") is None:
        raise InputError(f"{label} needs the pyiceberg library. Run pip install pyiceberg.")
    from pyiceberg.catalog import load_catalog

    remedy = f"Describe it in .pyiceberg.yaml, or in PYICEBERG_CATALOG__{catalog.upper()}__URI."
    with iceberg_errors(f"Cannot open the catalog of {label}", remedy):
        return load_catalog(catalog), tuple(name)


@contextmanager
def iceberg_errors(failure: str, remedy: str) -> Iterator[None]:
    """Its catalogs raise the errors of their own drivers, which have no class in common."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0].partition(": http")[0][:300].rstrip(". ")
        raise InputError(f"{failure}: {cause or type(error).__name__}. {remedy}") from error


def read_snapshot(label: str) -> IcebergSnapshot:
    """The current one. Commits that come later do not change what it lists."""
    catalog, name = open_catalog(label)
    with iceberg_errors(f"Cannot read {label}", "Check the name."):
        table = catalog.load_table(name)
    other_way = "Give Spark the Iceberg connector with --conf, and name it as table:NAME."
    with iceberg_errors(f"Cannot read {label}", other_way):
        tasks = sorted(table.scan().plan_files(), key=lambda task: task.file.file_path)
        if others := {task.file.file_format.name for task in tasks} - {"PARQUET", "ORC"}:
            raise ValueError(f"it has {min(others)} files")
        schema = pa.schema((field.name, field.type) for field in table.schema().as_arrow())
    # Without the history, as every task is sent this.
    history: dict[str, list[Any]] = {"snapshots": [], "snapshot_log": [], "metadata_log": []}
    read = partial(_read, table.metadata.model_copy(update=history), table.io)
    return IcebergSnapshot(
        label.removeprefix(ICEBERG_PREFIX),
        table.metadata.current_snapshot_id,
        table.location(),
        schema,
        [Part(task.file.record_count, partial(read, task), task.file.file_path) for task in tasks],
        frozenset(task.file.file_path for task in tasks if task.delete_files),
    )


def _read(metadata: Any, files: Any, task: Any, wanted: pa.Schema) -> Iterator[pa.RecordBatch]:
    """pyiceberg applies deletes, finds columns by their ids and fills in partition values."""
    from pyiceberg.expressions import AlwaysTrue
    from pyiceberg.io.pyarrow import ArrowScan
    from pyiceberg.schema import Schema

    fields, name = metadata.schema().fields, task.file.file_path
    chosen = Schema(*([field for field in fields if field.name in wanted.names] or fields[:1]))
    with refusing_damage(name):
        for batch in ArrowScan(metadata, files, chosen, AlwaysTrue()).to_record_batches([task]):
            yield conformed(batch, wanted, name)
