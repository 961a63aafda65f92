"""The live rows of one version of a Delta table, read from its local files."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa

from nearjoin.read.columnar import INSTANT, ColumnarFile, parts_of
from nearjoin.read.delta_log import DeltaVersion
from nearjoin.read.parts import Part
from nearjoin.storage.locations import file_order


def delta_parts(version: DeltaVersion, files: list[ColumnarFile]) -> tuple[pa.Schema, list[Part]]:
    """`files` are the version's, in its order."""
    logical = pa.schema(_delta_type(version.schema, physical=False))
    physical = pa.schema(_delta_type(version.schema, physical=version.maps_columns))
    stored_as = dict(zip(logical.names, physical, strict=True))
    values = {n: column.cast(logical.field(n).type) for n, column in version.partitions.items()}
    parts = []
    for place, file in sorted(enumerate(files), key=lambda each: file_order(each[1].name)):
        gone = np.asarray(version.deleted.get(file.name, ()), np.int64)
        own = parts_of(file, {}, {name: column[place] for name, column in values.items()})
        for part, start in zip(own, accumulate((p.rows for p in own), initial=0), strict=False):
            deleted = gone[(start <= gone) & (gone < start + part.rows)] - start
            read = partial(_live_rows, part.read, stored_as, deleted)
            parts.append(part._replace(rows=part.rows - len(deleted), read=read))
    return logical, parts


def _live_rows(
    read: Callable[[pa.Schema], Iterable[pa.RecordBatch]],
    stored_as: Mapping[str, pa.Field],
    gone: Any,
    wanted: pa.Schema,
) -> Iterator[pa.RecordBatch]:
    row = 0
    for batch in read(pa.schema(stored_as[name] for name in wanted.names)):
        # The types differ at most in the names of their fields.
        columns = zip(batch.columns, wanted.types, strict=True)
        named = [column if column.type == kind else column.view(kind) for column, kind in columns]
        rows = pa.record_batch(named, wanted.names) if named else batch
        is_gone, row = np.isin(np.arange(row, row + len(batch)), gone), row + len(batch)
        yield rows.filter(~is_gone) if is_gone.any() else rows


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
    return INSTANT if kind == "timestamp" else pa.type_for_alias(names.get(kind, kind))
