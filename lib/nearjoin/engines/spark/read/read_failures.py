"""Turn Spark's failures to read an input into one message."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException

from nearjoin.errors import InputError
from nearjoin.read.parts import DISTANT_TIME
from nearjoin.storage.locations import display_name
from nearjoin.storage.staging import STAGING_PREFIX

_DAMAGED_FILE = re.compile(
    r"(?:\[(?:FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER)[\w.]*\]|Encountered error while reading)"
    r"[^\n]*?file:? (\w+:/\S*?)\.(?:\s|$)"
)
# Causes that lie in the file. Others, such as a timeout or a full heap, are not the user's.
_DAMAGE = re.compile(
    r"not a Parquet file|ParquetDecodingException|can not read (?:class|FileMetaData)|corrupt"
    r"|ZipException|EOFException|incorrect (?:header|data) check|not a gzip file|FAILED_TO_UNCOMP"
    r"|ChecksumException|Malformed ORC|FileFormatException|InvalidProtocolBuffer",
    re.IGNORECASE,
)
_SCALING_OF_TIMES = re.compile(r"millisToMicros.*\n(?:.*\n){0,4}.*datasources\.parquet\.")
_REMEDY_BY_SIGN = {
    "PATH_NOT_FOUND": "Check the path.",
    "TABLE_OR_VIEW_NOT_FOUND": "Check the name, and that --conf gives Spark the catalog.",
    "REQUIRES_SINGLE_PART_NAMESPACE": "Check the name, and that --conf gives Spark the catalog.",
    "PARSE_SYNTAX_ERROR": "Put backticks around each unusual part of the name.",
    "INVALID_IDENTIFIER": "Put backticks around each unusual part of the name.",
    "DATA_SOURCE_NOT_FOUND": "Spark takes more sources with --conf spark.jars.packages=...",
    "Failed to find data source": "Spark takes more sources with --conf spark.jars.packages=...",
    "No FileSystem for scheme": "Check the scheme, or give Spark the connector for it.",
    "FileSystem not found": "Give Spark the connector, with --conf spark.jars.packages=...",
    "CANNOT_MERGE": "The files of one table need the same column types.",
    "COLUMN_ALREADY_EXISTS": "Rename one of the columns; Spark ignores case in names.",
    "PARQUET_TYPE_": "Export the file without that column, or with another type for it.",
    "CONFLICTING_": "Name a folder that holds one table.",
    "UNABLE_TO_INFER_SCHEMA": "Name a folder that holds the data files themselves.",
}


@contextmanager
def damaged_files_as_input_errors() -> Iterator[None]:
    """For a whole run: a damaged Parquet page shows only when some action decodes it."""
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:
        text = str(error)
        if refused := re.search(r"nearjoin\.errors\.InputError: (.+)", text):
            raise InputError(refused[1]) from error
        if huge := re.search(r"The length of (\S+) is \d+, which exceeds the max length", text):
            raise InputError(
                f"{display_name(huge[1])} is over 2 GB, and Spark has no reader for its "
                "compression or its types. Divide it, or copy it to a local path."
            ) from error
        file = _DAMAGED_FILE.search(text)
        if "long overflow" in text and _SCALING_OF_TIMES.search(text):
            where = display_name(file[1]) if file else "a Parquet file of the input"
            raise InputError(
                f"A column of timestamps in milliseconds of {where} {DISTANT_TIME}"
            ) from error
        if file is None or STAGING_PREFIX in file[1] or not _DAMAGE.search(text):
            raise
        remedy = "Copy or export it again."
        if "ChecksumException" in text:
            remedy = "If it was edited on purpose, delete the hidden .crc file beside it."
        raise InputError(f"{display_name(file[1])} is corrupt. {remedy}") from error


@contextmanager
def opening(label: str) -> Iterator[None]:
    """For the listing of an input and the reading of its schema."""
    try:
        with damaged_files_as_input_errors():
            yield
    except (PySparkException, Py4JJavaError) as error:
        # Before 4.2, Spark does not say which file.
        if "can not read FileMetaData" in str(error):
            raise InputError(
                f"A Parquet file of {label} is corrupt. Copy or export it again."
            ) from error
        for line in str(error).splitlines():
            for sign, remedy in _REMEDY_BY_SIGN.items():
                if sign in line:
                    cause = re.sub(r"^.*(?:Exception: |\[[A-Z_.]+\] )|\.? SQLSTATE.*", "", line)
                    cause = cause[:200].rstrip(".: ")
                    raise InputError(f"Cannot read {label}: {cause}. {remedy}") from error
        raise
