"""Fail on text that is not UTF-8, for which Spark's JSON has U+FFFD. No row leaves the JVM."""

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.engines.spark.compatibility import is_valid_utf8
from nearjoin.engines.spark.data_types import arrow_type
from nearjoin.engines.text_output import NOT_UTF8
from nearjoin.read.plain_types import leaves_of


def with_checked_text(frame: DataFrame) -> DataFrame:
    """Not a filter, which Spark could move down to rows that are never written."""
    # By place, as two names may differ only in case.
    places = [f"c{place}" for place in range(len(frame.columns))]
    fields = zip(places, frame.schema, strict=True)
    return frame.toDF(*places).select(*(checked_text(F.col(p), f).alias(f.name) for p, f in fields))


def checked_text(values: Column, field: T.StructField) -> Column:
    if not _has_text(field.dataType):
        return values
    refusal = F.raise_error(f"Column {field.name!r} {NOT_UTF8}")
    return F.when(_is_invalid(values, field.dataType), refusal).otherwise(values)


def _has_text(kind: T.DataType) -> bool:
    return pa.string() in leaves_of(arrow_type(kind))


def _is_invalid(values: Column, kind: T.DataType) -> Column:
    """True, or else false or null."""
    if isinstance(kind, T.ArrayType):
        element_type = kind.elementType
        return F.exists(values, lambda element: _is_invalid(element, element_type))
    parts: list[tuple[Column, T.DataType]]
    if isinstance(kind, T.MapType):
        parts = [
            (F.map_keys(values), T.ArrayType(kind.keyType)),
            (F.map_values(values), T.ArrayType(kind.valueType)),
        ]
    elif isinstance(kind, T.StructType):
        fields = kind.fields
        if len({field.name.lower() for field in fields}) < len(fields):
            fields = [T.StructField(f"c{n}", field.dataType) for n, field in enumerate(fields)]
            values = values.cast(T.StructType(fields))
        parts = [(values[field.name], field.dataType) for field in fields]
    else:
        return ~is_valid_utf8(values)
    found = [_is_invalid(part, inner) for part, inner in parts if _has_text(inner)]
    # A chain of ORs would overflow Spark's stack on a wide struct.
    return F.greatest(*found) if len(found) > 1 else found[0]
