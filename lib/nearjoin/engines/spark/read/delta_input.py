"""Read one version of a Delta table: Spark scans the live files, and the log supplies the rest."""

from typing import Any, cast

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.engines.spark.compatibility import from_arrow, to_arrow
from nearjoin.engines.spark.inputs import SparkInput, checksum_reader, column, file_input
from nearjoin.errors import InputError
from nearjoin.read.delta_log import DeltaVersion
from nearjoin.storage.locations import display_name, pattern_of

_FILE, _SPLIT, _ROW = _POSITION = tuple(f"__nearjoin_{name}" for name in ("file", "split", "row"))


def read_delta(spark: SparkSession, version: DeltaVersion, label: str) -> SparkInput:
    logical = T.StructType.fromJson(_plain(version.schema, physical=False))
    if not version.files:
        return SparkInput(spark.createDataFrame([], logical), label, is_repeatable=True)

    physical = T.StructType.fromJson(_plain(version.schema, physical=version.maps_columns))
    fields = list(zip(logical.fields, physical.fields, strict=True))
    stored = T.StructType([kept for field, kept in fields if field.name not in version.partitions])
    scan = _scan(spark, version.files, stored, label)
    position = zip((*scan.split_order, cast(Column, scan.row_index)), _POSITION, strict=True)
    rows = scan.frame.select("*", *(part.alias(name) for part, name in position))

    has_deletions = not version.deleted.keys().isdisjoint(version.files)
    if version.partitions or has_deletions:
        # Spark escapes a file's path in a way of its own.
        uris = to_arrow(rows.select(_FILE).distinct())[_FILE].to_pylist()
        rows = _without_deleted(rows, version, uris) if has_deletions else rows
        if version.partitions:
            names = {field.name: kept.name for field, kept in fields}
            rows = _with_partitions(rows, version, uris, names)
    columns = (column(kept.name).cast(field.dataType).alias(field.name) for field, kept in fields)
    rows = rows.select(*columns, *_POSITION)
    return SparkInput(
        rows,
        label,
        (F.col(_FILE), F.col(_SPLIT)),
        is_repeatable=True,
        row_index=None if has_deletions else F.col(_ROW),
        position_columns=_POSITION,
    )


def _plain(kind: Any, *, physical: bool) -> Any:
    """A type in JSON with Delta's metadata taken off, and nulls allowed, as a file scan has it."""
    if isinstance(kind, list):
        return [_plain(field, physical=physical) for field in kind]
    if not isinstance(kind, dict):
        return kind
    plain = {key: _plain(part, physical=physical) for key, part in kind.items()}
    plain |= {key: True for key in ("nullable", "containsNull", "valueContainsNull") if key in kind}
    if "name" in kind:
        plain["metadata"] = {}
        if physical:
            plain["name"] = kind["metadata"]["delta.columnMapping.physicalName"]
    return plain


def _scan(spark: SparkSession, files: list[str], schema: T.StructType, label: str) -> SparkInput:
    """A file that predates a column gives nulls for it."""
    reader = checksum_reader(spark).schema(schema)
    # Partition values come from the log, whatever the folders are called.
    scan = reader.parquet(*map(pattern_of, files), recursiveFileLookup=True)
    if missed := set(files) - set(map(display_name, scan.inputFiles())):
        raise InputError(
            f"Spark passes over {min(missed)}, which holds live rows of {label}. "
            "Rewrite the table, such as with OPTIMIZE."
        )
    return file_input(scan, label, is_parquet=True)


def _with_partitions(
    rows: DataFrame, version: DeltaVersion, uris: list[str], names: dict[str, str]
) -> DataFrame:
    place_of = {file: place for place, file in enumerate(version.files)}
    places = pa.array([place_of[display_name(uri)] for uri in uris], pa.int64())
    values = {}
    for name, by_place in version.partitions.items():
        # Spark would put a local time in the session's zone, which skips an hour every spring.
        is_local = pa.types.is_timestamp(by_place.type) and by_place.type.tz is None
        values[names[name]] = (by_place.cast(pa.string()) if is_local else by_place).take(places)
    by_file = pa.table({_FILE: pa.array(uris, pa.string()), **values})
    return rows.join(F.broadcast(from_arrow(rows.sparkSession, by_file)), _FILE, how="inner")


def _without_deleted(rows: DataFrame, version: DeltaVersion, uris: list[str]) -> DataFrame:
    """Each task is sent, for each file, a bitmap of its deleted rows."""
    bitmaps = {}
    for uri in uris:
        if len(places := version.deleted.get(display_name(uri), ())):
            words = np.zeros(places[-1] // 64 + 1, np.int64)
            np.bitwise_or.at(words, places // 64, 1 << places % 64)
            bitmaps[uri] = words
    name = "__nearjoin_deleted"
    by_file = pa.table(
        [pa.array(bitmaps, pa.string()), pa.array(bitmaps.values(), pa.list_(pa.int64()))],
        [_FILE, name],
    )
    marked = rows.join(F.broadcast(from_arrow(rows.sparkSession, by_file)), _FILE, how="left")
    bit = F.expr(f"getbit(get({name}, int({_ROW} div 64)), int({_ROW} % 64))")
    return marked.where(~bit.eqNullSafe(1)).drop(name)
