"""Tables on S3, which the tasks of either engine write and read themselves."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from uuid import uuid4

import pyarrow as pa

from nearjoin.engines.base import COUNTERS, Engine, Stored, Table, Writing, take_counters
from nearjoin.engines.data_types import has_spark_types
from nearjoin.engines.expressions import col, is_null
from nearjoin.engines.file_contents import SUFFIXES, by_file, write_contents
from nearjoin.errors import InputError
from nearjoin.read.parquet_files import conformed, stored_batches
from nearjoin.read.parts import Part
from nearjoin.storage import s3
from nearjoin.storage.store import Store

_RECEIPT = pa.schema({"receipt": pa.string()})


def write_objects(table: Table, store: Store, name: str, how: Writing) -> Stored:
    """`Table.write`, for a store on S3."""
    stored, uploads = upload_table(table, store, name, how)
    s3.complete(uploads)
    if not how.can_be_read_back:
        return stored
    return stored._replace(table=read_objects(table.engine, store, [name], stored.table.schema))


def upload_table(
    table: Table, store: Store, name: str, how: Writing
) -> tuple[Stored, list[s3.Upload]]:
    """Its files stay unseen until these uploads are completed."""
    for field in table.schema:
        if has_spark_types(field.type):
            raise InputError(
                f"Column {field.name!r} has a type that only Spark writes, and Spark cannot reach "
                f"{store.uri}. Give it a connector for S3, and write s3a:// for s3://."
            )
    rows = table
    if COUNTERS in table.columns:
        rows = table.where(is_null(col(COUNTERS))).drop(COUNTERS)
    folder, own = store.path(name), how.own or rows.schema
    # Pickling a schema would lose that the elements of a fixed-size list are never null.
    step = partial(_upload, folder, table.schema, own.serialize(), how._replace(own=None))
    by_place = table.select(**{f"c{n}": col(column) for n, column in enumerate(table.columns)})
    receipts = [*map(json.loads, by_place.map(step, _RECEIPT).collect()["receipt"].to_pylist())]
    uploads = [s3.Upload(*upload) for each in receipts for upload in each["uploads"]]
    counters = [counted for each in receipts for counted in each["counters"]]
    stored = Stored(rows, sum(each["rows"] for each in receipts), counters)
    return stored, uploads or [_upload_file(folder, [], own, how)[0]]


def read_objects(engine: Engine, store: Store, folders: Sequence[str], schema: pa.Schema) -> Table:
    """`Engine.read_parquet`, for a store on S3."""
    paths = (entry.path for folder in folders for entry in store.entries(folder))
    names = [s3.SCHEME + path for path in paths if path.endswith(".parquet")]
    # These rows are not numbered, so no footer is fetched to count them.
    parts = [Part(0, partial(stored_batches, name), name) for name in names]
    return engine.read_parts(parts, lambda part: part.read(schema), schema)


def _upload(
    folder: str,
    plain: pa.Schema,
    packed: pa.Buffer,
    how: Writing,
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    own = pa.ipc.read_schema(packed)
    counters: list[dict[str, int]] = []

    def rows() -> Iterator[pa.RecordBatch]:
        for given in batches:
            batch = conformed(given.rename_columns(plain.names), plain, "the result")
            yield take_counters(counters, batch) if COUNTERS in plain.names else batch

    files = [_upload_file(folder, each, own, how) for each in by_file(rows(), how.rows_a_file)]
    uploads, count = [upload for upload, _ in files], sum(count for _, count in files)
    receipt = json.dumps({"uploads": uploads, "rows": count, "counters": counters})
    yield pa.record_batch([[receipt]], _RECEIPT)


def _upload_file(
    folder: str, batches: Iterable[pa.RecordBatch], own: pa.Schema, how: Writing
) -> tuple[s3.Upload, int]:
    with s3.UploadStream(f"{folder}/part-00000-{uuid4()}-c000.{SUFFIXES[how.format]}") as stream:
        rows = sum(write_contents(stream, batches, own, how))
        return stream.finish(), rows
