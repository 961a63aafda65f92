"""Inputs that nearjoin's own readers decode, in the tasks of either engine."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import accumulate
from typing import cast

import pyarrow as pa

from nearjoin.engines.base import Engine, SourceScan, Table
from nearjoin.errors import InputError
from nearjoin.read.columnar import ColumnarFile, inspect_file, needs_spark, parts_of
from nearjoin.read.common_schema import common_schema
from nearjoin.read.dialect import Dialect
from nearjoin.read.iceberg import IcebergSnapshot
from nearjoin.read.input_formats import Format
from nearjoin.read.own_columns import OBJECT_TEXT, restored
from nearjoin.read.partition_folders import constants_of, folder_columns
from nearjoin.read.parts import Part
from nearjoin.read.plain_types import plain_schema, travels_as_text, types_in
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import Source
from nearjoin.storage.locations import file_order
from nearjoin.storage.s3 import is_s3

logger = logging.getLogger("nearjoin")


class PartsScan:
    def __init__(
        self,
        engine: Engine,
        label: str,
        schema: pa.Schema,
        parts: list[Part],
        untyped: bool = False,
    ) -> None:
        self.engine, self.label, self.schema, self.untyped = engine, label, schema, untyped
        self.columns = list(schema.names)
        *starts, count = accumulate((part.rows for part in parts), initial=0)
        self.row_count: int | None = count
        self._parts = [
            p._replace(first_row=n) for p, n in zip(parts, starts, strict=True) if p.rows
        ]

    def open(
        self,
        unused: Sequence[str],
        number_as: str | None,
        *,
        whole: bool,  # noqa: ARG002 - the other columns are read only if they are asked for
    ) -> tuple[Table, Table]:
        """The columns in use are decoded once."""
        used = self._table(_besides(self.schema, unused), number_as).stored()
        return used, self._table(self.schema, number_as) if unused else used

    def first(self, rows: int) -> SourceScan:
        parts = [
            part._replace(rows=min(part.rows, rows - part.first_row))
            for part in self._parts
            if part.first_row < rows
        ]
        return PartsScan(self.engine, self.label, self.schema, parts, self.untyped)

    def files(self) -> list[str]:
        return [part.file for part in self._parts if part.file]

    def _table(self, wanted: pa.Schema, number_as: str | None) -> Table:
        numbers = [] if number_as is None else [pa.field(number_as, pa.int64())]
        read = partial(Part.batches, wanted=wanted, number_as=number_as)
        return self.engine.read_parts(
            self._parts, read, pa.schema([*plain_schema(wanted), *numbers])
        )


def scan_columnar(engine: Engine, source: Source, files: list[ColumnarFile]) -> PartsScan:
    """`files` are in the order of their rows."""
    stored, names = common_schema(files)
    in_all = [name for name in stored.names if all(name in own for own in names)]
    folders = folder_columns([file.name for file in files], source.uris, in_all, typed=True)
    overruled = {column.field.name.lower() for column in folders}
    own = [field for field in stored if field.name.lower() not in overruled]
    parts = [
        part
        for place, file in enumerate(files)
        for part in parts_of(file, names[place], constants_of(folders, place))
    ]
    schema = pa.schema([*own, *(column.field for column in folders)], stored.metadata)
    return PartsScan(engine, source.label, schema, parts)


def scan_parts(engine: Engine, source: Source, dialect: Dialect, log: ReadingLog) -> PartsScan:
    """Any format but text. Of tables and columnar files the driver reads only logs and footers."""
    if source.format is Format.WORKBOOK:
        from nearjoin.read.workbooks import workbook_parts

        return PartsScan(engine, source.label, *workbook_parts(source, dialect, log), untyped=True)
    if source.format is Format.NPY:
        from nearjoin.read.npy_files import matrix_parts

        return PartsScan(engine, source.label, *matrix_parts(source))
    if source.iceberg is not None:
        return _scan_iceberg(engine, source.label, source.iceberg)
    if source.delta is not None:
        from nearjoin.read.delta_files import delta_parts

        files = inspect_files(engine, Format.PARQUET, source.delta.files)
        return PartsScan(engine, source.label, *delta_parts(source.delta, files))
    names = sorted([*map(str, source.files), *source.objects], key=file_order)
    files = inspect_files(engine, cast(Format, source.format), names)
    if source.objects and needs_spark(files[0].schema.metadata):
        raise InputError(
            f"{source.label} has values in a form that only Spark reads. Give it a connector "
            "for S3, and write s3a:// for s3://."
        )
    return scan_columnar(engine, source, files)


def inspect_files(engine: Engine, file_format: Format, names: list[str]) -> list[ColumnarFile]:
    """An object store answers slowly, but to many requests at once."""
    with ThreadPoolExecutor(16 if any(map(is_s3, names)) else engine.driver.cores) as pool:
        return list(pool.map(partial(inspect_file, file_format), names))


def _scan_iceberg(engine: Engine, label: str, snapshot: IcebergSnapshot) -> PartsScan:
    """Rows are numbered by file, so tasks first count what the deletes leave of each."""
    counts = pa.schema({"file": pa.string(), "rows": pa.int64()})

    def count(part: Part) -> Iterator[pa.RecordBatch]:
        rows = sum(map(len, part.read(pa.schema([]))))
        yield pa.record_batch([[part.file], [rows]], counts)

    parts = snapshot.parts
    if changed := [part for part in parts if part.file in snapshot.with_deletes]:
        counted = engine.read_parts(changed, count, counts).collect().to_pydict()
        left = dict(zip(counted["file"], counted["rows"], strict=True))
        parts = [part._replace(rows=left.get(part.file, part.rows)) for part in parts]
    return PartsScan(engine, label, snapshot.schema, parts)


class JsonScan:
    """Only the columns in use are parsed. The others stay in their row's OBJECT_TEXT."""

    def __init__(self, texts: SourceScan, keys: pa.Schema) -> None:
        self.engine, self.label, self.untyped = texts.engine, texts.label, False
        self.schema = pa.schema([*keys, *_besides(texts.schema, [OBJECT_TEXT])])
        self.columns, self.row_count = list(self.schema.names), texts.row_count
        self._texts, self._keys = texts, keys

    def open(
        self,
        unused: Sequence[str],
        number_as: str | None,
        *,
        whole: bool,  # noqa: ARG002 - a row's text stands for all its columns
    ) -> tuple[Table, Table]:
        texts = self._texts.open([OBJECT_TEXT], number_as, whole=True)[1]
        parsed = [*_besides(self._keys, unused), *texts.schema]
        used, everything = _besides(pa.schema(parsed), [OBJECT_TEXT]), pa.schema(parsed)
        return _with_types(texts, used).stored(), _with_types(texts, everything)

    def first(self, rows: int) -> SourceScan:
        return JsonScan(self._texts.first(rows), self._keys)

    def files(self) -> list[str]:
        return self._texts.files()


def _with_types(rows: Table, wanted: pa.Schema) -> Table:
    """These columns of a scan's table, in plain types. Those that it lacks are in OBJECT_TEXT."""
    if OBJECT_TEXT not in rows.columns:
        return rows
    return rows.map(partial(_parse, plain := plain_schema(wanted)), plain)


def for_spark_sources(rows: Table, own: pa.Schema, place: str) -> Table:
    """A result in the types that Spark's own sources and catalogs take."""
    for field in own:
        if any(travels_as_text(kind) and kind != pa.null() for kind, _ in types_in(field.type)):
            logger.warning(
                "%s gets column %r as text, as Spark has no %s.", place, field.name, field.type
            )
    return _with_types(rows, own)


def _parse(wanted: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    return (restored(batch, wanted) for batch in batches)


def _besides(schema: pa.Schema, names: Iterable[str]) -> pa.Schema:
    left_out = set(names)
    return pa.schema(field for field in schema if field.name not in left_out)
