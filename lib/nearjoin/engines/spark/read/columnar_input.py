"""Read Parquet, ORC and Feather: by Spark's reader where it gives every value, else in Python."""

import pickle
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from nearjoin.engines.base import SourceScan
from nearjoin.engines.scans import inspect_files, scan_columnar
from nearjoin.engines.spark.inputs import checksum_reader, file_input
from nearjoin.engines.spark.read.folder_columns import with_folder_columns
from nearjoin.engines.spark.read.whole_files import files_in, whole_files
from nearjoin.engines.spark.scan import SparkScan
from nearjoin.engines.spark.table import SessionEngine
from nearjoin.read.columnar import ColumnarFile, inspect_file, needs_spark
from nearjoin.read.common_schema import common_schema
from nearjoin.read.input_formats import Format
from nearjoin.read.own_columns import ANNOTATIONS, note_of
from nearjoin.read.partition_folders import folder_columns
from nearjoin.read.plain_types import travels_as_text, types_in
from nearjoin.read.sources import Source
from nearjoin.storage.locations import display_name, file_order, pattern_of

_CODECS_OF_SPARK = {"UNCOMPRESSED", "SNAPPY", "GZIP", "ZSTD", "LZ4", "LZ4_RAW", "LZ4_HADOOP"}
_REFUSALS_OF_TYPES = ("CANNOT_MERGE", "PARQUET_TYPE_", "COLUMN_ALREADY_EXISTS")
# A task gets the file whole.
_LARGEST_SAMPLED = 256 << 20


def read_columnar(engine: SessionEngine, source: Source) -> SourceScan:
    spark, file_format = engine.spark, cast(Format, source.format)
    if file_format is Format.ORC or source.is_stream:
        return _by_spark(engine, source, None)
    if source.files:
        names = sorted(map(str, source.files), key=file_order)
        files = inspect_files(engine, file_format, names)
        has_spark_types = any(needs_spark(file.schema.metadata) for file in files)
        # Spark's reader fails on such a time without naming its column.
        may_overflow = not has_spark_types and any(file.may_have_distant_times for file in files)
        if may_overflow or not _suit_spark(files):
            return scan_columnar(engine, source, files)
        return _by_spark(engine, source, None if has_spark_types else common_schema(files)[0])
    # At a URI, one file shows the types. Spark itself refuses others that do not agree with it.
    sizes = whole_files(spark, source.patterns).where(F.col("size") <= _LARGEST_SAMPLED)
    sample = [row.file for row in sizes.orderBy("size", "file").select("file").head(1)]
    files = _inspect_in_tasks(spark, file_format, [pattern_of(display_name(uri)) for uri in sample])
    if file_format is Format.PARQUET and _suit_spark(files):
        try:
            return _by_spark(engine, source, common_schema(files)[0] if files else None)
        except (PySparkException, Py4JJavaError) as error:
            if not any(sign in str(error) for sign in _REFUSALS_OF_TYPES):
                raise
    return scan_columnar(engine, source, _inspect_in_tasks(spark, file_format, source.patterns))


def _suit_spark(files: list[ColumnarFile]) -> bool:
    """Whether Spark reads each column as its plain type. It cannot widen one from file to file."""
    if any(needs_spark(file.schema.metadata) for file in files):
        return True
    fields = {(field.name, field.type) for file in files for field in file.schema}
    kinds = (kind for _, outer in fields for kind, _ in types_in(outer))
    everywhere = set.intersection(*({*file.schema.names} for file in files)) if files else set()
    folders = {name for file in files for name in re.findall(r"/([^/=]+)=", file.name)}
    return (
        folders.isdisjoint({name for name, _ in fields} - everywhere)
        and all(file.format is Format.PARQUET and file.codecs <= _CODECS_OF_SPARK for file in files)
        and len({name.lower() for name, _ in fields}) == len(fields)
        and not any(map(_is_foreign, kinds))
        and not any(note_of(field, ANNOTATIONS) for file in files for field in file.schema)
    )


def _is_foreign(kind: pa.DataType) -> bool:
    if pa.types.is_struct(kind):
        return len({field.name.lower() for field in kind}) < len(kind)
    return bool(travels_as_text(kind) or pa.types.is_float16(kind))


def _by_spark(engine: SessionEngine, source: Source, own: pa.Schema | None) -> SparkScan:
    provider = cast(Format, source.format).value.lower()
    # Without merging, one file's footer decides and the other files' extra columns vanish.
    reader = checksum_reader(engine.spark).options(mergeSchema=True)
    scan = reader.load(source.patterns, provider, recursiveFileLookup=True)
    files = sorted(map(display_name, scan.inputFiles()), key=file_order)
    folders = folder_columns(files, source.uris, scan.columns, typed=True)
    rows = replace(file_input(scan, source.label, is_parquet=provider == "parquet"), own=own)
    return SparkScan(engine, with_folder_columns(rows, folders))


def _inspect_in_tasks(
    spark: SparkSession, file_format: Format, uris: list[str]
) -> list[ColumnarFile]:
    def inspect(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for uri, _, contents in files_in(batches):
            found = inspect_file(file_format, display_name(uri), contents)
            yield pa.record_batch({"found": [pickle.dumps(found)]})

    rows = whole_files(spark, uris).mapInArrow(inspect, "found binary").collect() if uris else []
    return sorted((pickle.loads(row.found) for row in rows), key=lambda file: file_order(file.name))
