"""Write a DataFrame as RFC 4180 CSV, or through any data source."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.engines.spark.inputs import column
from nearjoin.errors import InputError

_NO_SUCH_SOURCE = re.compile(r"DATA_SOURCE_NOT_FOUND|Failed to find (the )?data source")
# Spark's defaults cut times to milliseconds.
_TIME_FORMATS = {
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
}


def save(frame: DataFrame, uri: str, form: str, rows_a_file: int | None) -> None:
    options: dict[str, Any] = _TIME_FORMATS if form == "json" else {}
    if rows_a_file is not None:
        options = {"maxRecordsPerFile": rows_a_file, "parquet.enable.dictionary#value": False}
    with writing_as(form):
        if form == "csv":
            _write_csv(frame, uri)
        else:
            frame.write.options(**options).save(uri, format=form)


@contextmanager
def writing_as(name: str | None) -> Iterator[None]:
    """Turn the refusals of a data source into one message."""
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:
        if _NO_SUCH_SOURCE.search(str(error)):
            raise InputError(
                f"--format {name!r} is unknown to Spark. Use parquet, csv, orc or json, or give "
                "Spark the source with --conf spark.jars.packages=..."
            ) from error
        if "UNSUPPORTED_DATA_SOURCE_SAVE_MODE" in str(error):
            raise InputError(
                f"--format {name} cannot make a new folder. Choose another, or --out table:PREFIX."
            ) from error
        if unfit := re.search(r"\[UNSUPPORTED_DATA_TYPE_FOR_DATASOURCE\] (.+?)\.? SQL", str(error)):
            raise InputError(f"{unfit[1]}. Choose another --format.") from error
        raise


def _write_csv(frame: DataFrame, uri: str) -> None:
    """Nested values become JSON text, and binary values hexadecimal."""
    flat = frame.select(*(_as_cell(field).alias(field.name) for field in frame.schema.fields))
    flat.write.options(**_TIME_FORMATS).csv(
        uri,
        header=True,
        # Spark would leave out the row, as its line is empty.
        nullValue='""' if len(frame.columns) == 1 else None,
        escape='"',
        ignoreLeadingWhiteSpace=False,
        ignoreTrailingWhiteSpace=False,
        # With CRLF here, Spark would also rewrite the line breaks inside cells.
        lineSep="\n",
    )


def _as_cell(field: T.StructField) -> Column:
    value = column(field.name)
    match field.dataType:
        case T.ArrayType() | T.MapType() | T.StructType() | T.VariantType():
            return F.to_json(value, {**_TIME_FORMATS, "ignoreNullFields": "false"})
        case T.BinaryType():
            return F.hex(value)
        case T.NullType() | T.UserDefinedType():
            return value.cast("string")
    return value
