"""Read Parquet and ORC files, and the live rows of a Delta table."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from nearjoin.engines.data_types import plain_schema
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.local.parsing import parse
from nearjoin.engines.local.read.scan import LocalScan
from nearjoin.engines.local.table import Partition
from nearjoin.errors import InputError
from nearjoin.read.input_formats import Format
from nearjoin.read.parquet_files import conformed, open_parquet, parquet_batches, refusing_damage
from nearjoin.read.partition_folders import partition_values
from nearjoin.read.sources import Source
from nearjoin.storage.locations import file_order

if TYPE_CHECKING:
    from nearjoin.read.delta_log import DeltaVersion

_PARTITION_BYTES = 8 << 20
_INSTANT = pa.timestamp("us", "UTC")
# The first of these that fits all the values of a partition column is its type, as on Spark.
_PARTITION_TYPES = {
    pa.int32(): "",
    pa.int64(): "",
    pa.float64(): "",
    pa.date32(): r"\d{4}-\d\d-\d\d$",
    _INSTANT: r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d)?)?$",
}


class _File(NamedTuple):
    path: Path
    stamp: tuple[int, int]
    schema: pa.Schema
    runs: list[tuple[int, list[int]]]  # the first row and the row groups or stripes of each task
    is_orc: bool


def scan_columnar(engine: LocalEngine, source: Source) -> LocalScan:
    look = partial(_look_at, is_orc=source.format is Format.ORC)
    files: list[_File] = engine.run(look, sorted(source.files, key=file_order))
    try:
        stored = pa.unify_schemas([file.schema for file in files])
    except pa.ArrowException as error:
        raise InputError(
            f"Cannot read {source.label}: {error}. The files of one table need the same column "
            "types, and no name twice."
        ) from error
    named = [partition_values(file.path.as_uri(), source.uris, "[^/=]+") for file in files]
    # Spark takes folders for columns only where all the files lie in the same ones.
    keys = named[0] if all(list(each) == list(named[0]) for each in named) else {}
    values = {key: _typed([each[key] for each in named]) for key in keys}
    fields = {key.lower(): pa.field(key, column.type) for key, column in values.items()}
    # A folder overrules a column of the same name in the files, and takes its place.
    in_files = [fields.pop(field.name.lower(), field) for field in stored]
    schema = pa.schema([*in_files, *fields.values()])
    return LocalScan(engine, source.label, schema, partial(_partitions, files, values, {}, {}))


def scan_delta(engine: LocalEngine, version: "DeltaVersion", label: str) -> LocalScan:
    logical = pa.schema(_delta_type(version.schema, physical=False))
    physical = pa.schema(_delta_type(version.schema, physical=version.maps_columns))
    order = sorted(range(len(version.files)), key=lambda place: file_order(version.files[place]))
    files = engine.run(_look_at, [Path(version.files[place]) for place in order])
    values = {
        name: column.take(pa.array(order, pa.int64())).cast(logical.field(name).type)
        for name, column in version.partitions.items()
    }
    stored = dict(zip(logical.names, physical, strict=True))
    read = partial(_partitions, files, values, stored, version.deleted)
    return LocalScan(engine, label, logical, read)


def _partitions(
    files: list[_File],
    values: Mapping[str, pa.Array],
    stored_as: Mapping[str, pa.Field],
    deleted: Mapping[str, Any],
    wanted: pa.Schema,
) -> list[Partition]:
    """`values` has, for each column that is not in the files, its value in each file."""
    stored = pa.schema([stored_as.get(f.name, f) for f in wanted if f.name not in values])

    def read(number: int, row: int, groups: list[int]) -> Iterator[pa.RecordBatch]:
        gone = deleted.get(str(files[number].path))
        for batch in _batches(files[number], groups, stored):
            own = iter(batch.columns)
            columns = [
                pa.repeat(values[field.name][number], len(batch))
                if field.name in values
                else _as_type(next(own), field.type)
                for field in wanted
            ]
            rows, row = np.arange(row, row + len(batch)), row + len(batch)
            whole = pa.record_batch(columns, schema=wanted)
            yield whole if gone is None else whole.filter(~np.isin(rows, gone))

    return [partial(read, n, *run) for n, file in enumerate(files) for run in file.runs]


def _as_type(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """The types differ at most in the names of their fields."""
    return column if column.type == kind else column.view(kind)


def _look_at(path: Path, *, is_orc: bool = False) -> _File:
    with refusing_damage(path):
        stamp = _stamp(path)
        if is_orc:
            from pyarrow import orc

            stripes = orc.ORCFile(path)
            runs = [(0, [stripe]) for stripe in range(stripes.nstripes)]
            schema = pa.schema(_with_instants(pa.struct(plain_schema(stripes.schema)), "ns"))
            return _File(path, stamp, schema, runs, is_orc)
        with open_parquet(path) as file:
            runs, row, size = [], 0, _PARTITION_BYTES
            for number in range(file.num_row_groups):
                if size >= _PARTITION_BYTES:
                    runs.append((row, []))
                    size = 0
                group = file.metadata.row_group(number)
                runs[-1][1].append(number)
                row, size = row + group.num_rows, size + group.total_byte_size
            leaves = map(file.schema.column, range(len(file.schema)))
            old_times = [f"{leaf.path}." for leaf in leaves if leaf.physical_type == "INT96"]
            fields = [
                field.with_type(_with_instants(field.type, "us"))
                if any(leaf.startswith(f"{field.name}.") for leaf in old_times)
                else field
                for field in plain_schema(file.schema_arrow)
            ]
            return _File(path, stamp, pa.schema(fields), runs, is_orc)


def _batches(file: _File, groups: list[int], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    with refusing_damage(file.path):
        if _stamp(file.path) != file.stamp:
            raise InputError(f"{file.path} changed during the run. Run the job again.")
        if file.is_orc:
            from pyarrow import orc

            present = [name for name in schema.names if name in file.schema.names]
            yield conformed(orc.ORCFile(file.path).read_stripe(groups[0], present or None), schema)
        else:
            with open_parquet(file.path) as opened:
                yield from parquet_batches(opened, schema, groups)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _with_instants(kind: pa.DataType, unit: str) -> pa.DataType:
    """ORC and Parquet's old form of time hold Spark's instants, but name no zone."""
    if pa.types.is_struct(kind):
        return pa.struct(field.with_type(_with_instants(field.type, unit)) for field in kind)
    if pa.types.is_map(kind):
        return pa.map_(kind.key_type, _with_instants(kind.item_type, unit))
    if pa.types.is_list(kind):
        return pa.list_(kind.value_field.with_type(_with_instants(kind.value_type, unit)))
    return _INSTANT if pa.types.is_timestamp(kind) and kind.unit == unit else kind


def _typed(texts: list[str | None]) -> pa.Array:
    column = pa.array(texts, pa.string())
    for kind, pattern in _PARTITION_TYPES.items() if any(texts) else ():
        if all(re.match(pattern, text) for text in filter(None, texts)):
            if kind == pa.float64() and all(re.fullmatch(r"-?\d{1,38}", t or "0") for t in texts):
                return parse(column, pa.decimal128(max(len(text or "") for text in texts), 0))
            if (parsed := parse(column, kind)).null_count == column.null_count:
                return parsed
    return column


def _delta_type(kind: Any, *, physical: bool) -> pa.DataType:
    """From Spark's JSON form of a type."""
    convert = partial(_delta_type, physical=physical)
    match kind:
        case {"type": "struct", "fields": fields}:
            key = "delta.columnMapping.physicalName"
            return pa.struct(
                (field["metadata"][key] if physical else field["name"], convert(field["type"]))
                for field in fields
            )
        case {"type": "array"}:
            return pa.list_(pa.field("element", convert(kind["elementType"])))
        case {"type": "map"}:
            return pa.map_(convert(kind["keyType"]), convert(kind["valueType"]))
    if decimal := re.fullmatch(r"decimal\((\d+), *(\d+)\)", kind):
        return pa.decimal128(int(decimal[1]), int(decimal[2]))
    names = {"byte": "int8", "short": "int16", "integer": "int32", "long": "int64"}
    names |= {"date": "date32", "timestamp_ntz": "timestamp[us]", "void": "null"}
    return _INSTANT if kind == "timestamp" else pa.type_for_alias(names.get(kind, kind))
