"""Parquet, ORC and Feather files: what their footers say, and their rows in a wanted schema."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import types

from nearjoin.errors import InputError
from nearjoin.read import limits
from nearjoin.read.input_formats import Format
from nearjoin.read.own_columns import INT96, with_note
from nearjoin.read.parquet_files import (
    annotated_columns,
    conformed,
    int96_unit_of,
    may_have_distant_times,
    open_file,
    open_in_bare_types,
    open_parquet,
    parquet_batches,
    refusing_damage,
)
from nearjoin.read.parts import Part
from nearjoin.read.plain_types import plain_type, types_in, with_types, without_view
from nearjoin.storage import s3

INSTANT = pa.timestamp("us", "UTC")

_PART_BYTES = 8 << 20
# Beyond this a dictionary is a mere encoding, and its order is not kept.
_MOST_CATEGORIES = 1 << 16
_SHIFTED_DATES = {b"org.apache.spark.legacyDateTime", b"org.apache.spark.legacyINT96"}
_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
SPARK_TYPES = re.compile(rb'[tT]ype": ?"(udt|variant|interval)\b|"__COLLATIONS"')


class ColumnarFile(NamedTuple):
    name: str  # a path or a URI
    format: Format
    stamp: tuple[int, int] | None  # its size and time of change, unless Spark fetches it
    schema: pa.Schema
    runs: list[tuple[int, list[int]]]  # for each task, its number of rows and its row groups
    dictionaries: dict[str, list[pa.Array]]
    codecs: set[str]
    may_have_distant_times: bool


def inspect_file(file_format: Format, name: str, contents: pa.Buffer | None = None) -> ColumnarFile:
    with refusing_damage(name), _opened(file_format, name, contents) as file:
        stamp = _stamp(name, contents)
        packed = len(contents or b"") if stamp is None else stamp[0]
        schema = _schema_of(file, file_format)
        _check_schema(name, schema)
        sizes, unpacked = [], 0
        for rows, size in _group_sizes(file, file_format, packed):
            sizes.append((rows, size))
            if (unpacked := unpacked + size) > limits.most_unpacked(packed):
                raise InputError(f"{name}: {limits.describe_unpacking(packed)}")
        filled = [group for group, (rows, _) in enumerate(sizes) if rows]
        encoded = (field.name for field in schema if types.is_dictionary(field.type))
        dictionaries = {name: _dictionaries(file, file_format, name, filled) for name in encoded}
        chunks = (
            map(file.metadata.row_group(filled[0]).column, range(file.metadata.num_columns))
            if file_format is Format.PARQUET and filled
            else ()
        )
        codecs = {chunk.compression for chunk in chunks}
        distant = file_format is Format.PARQUET and may_have_distant_times(file)
    runs = _runs_of(sizes)
    return ColumnarFile(name, file_format, stamp, schema, runs, dictionaries, codecs, distant)


def needs_spark(notes: Mapping[bytes, bytes] | None) -> bool:
    """By a Parquet file's notes. Spark ML's vectors, for one, are mere structs to other readers."""
    notes = notes or {}
    return bool(SPARK_TYPES.search(notes.get(_SPARK_SCHEMA, b"")) or _SHIFTED_DATES & notes.keys())


def parts_of(
    file: ColumnarFile, names: Mapping[str, str], constants: Mapping[str, pa.Scalar]
) -> list[Part]:
    """`names` gives the file's own name of each column that it has."""
    renamed = {name: own for name, own in names.items() if name != own}
    read = partial(_read, file.format, file.name, file.stamp, renamed)
    return [
        Part(rows, partial(read, groups), file.name, constants, is_fetched=file.stamp is None)
        for rows, groups in file.runs
    ]


def _read(
    file_format: Format,
    name: str,
    stamp: tuple[int, int] | None,
    renamed: Mapping[str, str],
    groups: list[int],
    wanted: pa.Schema,
    contents: pa.Buffer | None = None,
) -> Iterator[pa.RecordBatch]:
    wanted = pa.schema(field.with_name(renamed.get(field.name, field.name)) for field in wanted)
    kinds = [kind for own in wanted.types for kind, _ in types_in(own)]
    with refusing_damage(name), _opened(file_format, name, contents, kinds) as file:
        if _stamp(name, contents) != stamp:
            raise InputError(f"{name} changed during the run. Run the job again.")
        if file_format is Format.PARQUET:
            batches = parquet_batches(file, wanted, groups)
        elif file_format is Format.ORC:
            present = [column for column in wanted.names if column in file.schema.names]
            batches = (file.read_stripe(group, present or [0]) for group in groups)
        else:
            batches = map(file.get_batch, groups)
        for batch in batches:
            yield conformed(batch, wanted, name)


@contextmanager
def _opened(
    file_format: Format, name: str, contents: pa.Buffer | None, wanted: Sequence[pa.DataType] = ()
) -> Iterator[Any]:
    with open_file(name, contents) as stream:
        if file_format is Format.PARQUET:
            file = open_parquet(stream)
            is_fine = any(types.is_timestamp(kind) and kind.unit == "ns" for kind in wanted)
            unit = int96_unit_of(file) if is_fine else "us"
            if any(map(types.is_fixed_size_list, wanted)):
                yield open_in_bare_types(stream, unit)
            else:
                yield file if unit == "us" else open_parquet(stream, file.metadata, unit)
        elif file_format is Format.ORC:
            from pyarrow import orc

            yield orc.ORCFile(stream)
        elif (mark := stream.read_at(4, 0)) == b"ARRO":
            yield pa.ipc.open_file(stream)
        else:
            is_local = isinstance(stream, pa.OSFile)
            yield _Unindexed(pa.memory_map(name) if is_local else stream, mark == b"FEA1")


class _Unindexed:
    """Arrow's stream format, or Feather's first, with the methods of its file format."""

    def __init__(self, stream: Any, is_feather: bool) -> None:
        from pyarrow import feather

        stream.seek(0)
        table = feather.read_table(stream) if is_feather else pa.ipc.open_stream(stream).read_all()
        batches = table.to_batches()
        self.schema, self.get_batch = table.schema, batches.__getitem__
        self.num_record_batches = len(batches)


def _group_sizes(file: Any, file_format: Format, packed: int) -> Iterator[tuple[int, int]]:
    """The rows and the unpacked bytes of each row group, stripe or batch."""
    if file_format is Format.PARQUET:
        for group in map(file.metadata.row_group, range(file.num_row_groups)):
            yield group.num_rows, group.total_byte_size
    elif file_format is Format.ORC:
        for stripe in range(file.nstripes):  # pyarrow does not tell their bytes.
            yield len(file.read_stripe(stripe, [0])), 4 * packed // file.nstripes
    else:
        for batch in map(file.get_batch, range(file.num_record_batches)):
            batch.validate(full=True)  # Damaged offsets would crash the process later.
            yield len(batch), batch.nbytes


def _dictionaries(file: Any, file_format: Format, name: str, groups: list[int]) -> list[pa.Array]:
    found: list[pa.Array] = []
    for group in groups:
        if file_format is Format.PARQUET:
            batch = next(file.iter_batches(1, [group], [name], use_threads=False))
        else:
            batch = file.get_batch(group)
        if not found or not found[-1].equals(batch[name].dictionary):
            found.append(batch[name].dictionary)
        if sum(map(len, found)) > _MOST_CATEGORIES and batch[name].type.bit_width > 16:
            return []
    return found


def _schema_of(file: Any, file_format: Format) -> pa.Schema:
    if file_format is Format.FEATHER:
        stored = (field.with_type(with_types(field.type, _storable)) for field in file.schema)
        return pa.schema(stored, file.schema.metadata)
    if file_format is Format.ORC:
        return pa.schema(_with_instants(pa.struct(file.schema), "ns", INSTANT))
    leaves = [*map(file.schema.column, range(len(file.schema)))]
    old_times = [f"{leaf.path}." for leaf in leaves if leaf.physical_type == "INT96"]
    instant = pa.timestamp(int96_unit_of(file), "UTC") if old_times else INSTANT
    fields = []
    for field in annotated_columns(file):
        if any(leaf.startswith(f"{field.name}.") for leaf in old_times):
            timed = field.with_type(_with_instants(field.type, "us", instant))
            fields.append(with_note(timed, INT96, "yes"))
        else:
            fields.append(field)
    return pa.schema(
        fields, {**(file.metadata.metadata or {}), **(file.schema_arrow.metadata or {})}
    )


def _with_instants(kind: pa.DataType, unit: str, instant: pa.DataType) -> pa.DataType:
    """The timestamps of ORC and Parquet's INT96 name no zone, but Spark means UTC by them."""
    return with_types(kind, lambda k: instant if types.is_timestamp(k) and k.unit == unit else k)


def _storable(kind: pa.DataType) -> pa.DataType:
    """The categories of Polars are views, which Arrow can neither look up nor write to Parquet."""
    if types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, without_view(kind.value_type), kind.ordered)
    return kind


def _check_schema(name: str, schema: pa.Schema) -> None:
    if len(schema) > limits.MOST_COLUMNS:
        raise InputError(
            f"{name} has {len(schema):,} columns, and at most {limits.MOST_COLUMNS:,} can be read. "
            "Write a vector as one column of lists."
        )
    seen = set()
    for field in schema:
        try:
            if max(depth for _, depth in types_in(field.type)) > limits.MOST_TYPE_LEVELS:
                raise ValueError(f"it is nested over {limits.MOST_TYPE_LEVELS} levels deep")
            if field.name in seen:
                raise ValueError("another column has the same name")
            plain_type(field.type)
        except (ValueError, pa.ArrowNotImplementedError) as error:
            raise InputError(
                f"Cannot read column {field.name!r} of {name}: {error}. Export the file without it."
            ) from None
        seen.add(field.name)


def _runs_of(sizes: list[tuple[int, int]]) -> list[tuple[int, list[int]]]:
    runs: list[tuple[int, list[int]]] = []
    filled = _PART_BYTES
    for number, (rows, size) in enumerate(sizes):
        if filled >= _PART_BYTES:
            runs.append((0, []))
            filled = 0
        rows_before, groups = runs[-1]
        groups.append(number)
        runs[-1], filled = (rows_before + rows, groups), filled + size
    return runs


def _stamp(name: str, contents: pa.Buffer | None) -> tuple[int, int] | None:
    if contents is not None:
        return None
    if s3.is_s3(name):
        files, path = s3.locate(name)
        return (found := files.get_file_info(path)).size, found.mtime_ns
    status = Path(name).stat()
    return status.st_size, status.st_mtime_ns
