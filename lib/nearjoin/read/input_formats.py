"""The format of an input's files, by their names and their marks."""

import os
from collections.abc import Iterable
from enum import Enum
from pathlib import Path, PurePosixPath

from nearjoin.errors import InputError


class Format(Enum):
    PARQUET = "Parquet"
    CSV = "CSV"
    TSV = "TSV"
    JSON = "JSON"
    ORC = "ORC"
    XLSX = "xlsx"
    TEXT = "plain text"
    NPY = "NumPy"
    DELTA = "Delta"


_FORMAT_BY_SUFFIX = {
    ".parquet": Format.PARQUET,
    ".parq": Format.PARQUET,
    ".pq": Format.PARQUET,
    ".csv": Format.CSV,
    ".tsv": Format.TSV,
    ".jsonl": Format.JSON,
    ".ndjson": Format.JSON,
    ".json": Format.JSON,
    ".tab": Format.TSV,
    ".txt": Format.TEXT,
    ".orc": Format.ORC,
    ".xlsx": Format.XLSX,
    ".xlsm": Format.XLSX,
    ".npy": Format.NPY,
}


def format_of_name(name: str) -> Format | None:
    """Spark itself unpacks gzip and bzip2."""
    unpacked = name.lower().removesuffix(".gz").removesuffix(".bz2")
    return _FORMAT_BY_SUFFIX.get(PurePosixPath(unpacked).suffix)


def common_format(label: str, files: Iterable[tuple[str, Format | None]]) -> Format:
    """The one format that all the files of an input have."""
    found = set()
    for name, file_format in files:
        if file_format is None:
            raise InputError(
                f"The format of {name} is unknown. Inputs are named .parquet, .orc, .csv, .tsv, "
                ".txt, .json, .jsonl, .xlsx or .npy: convert it, rename it or move it away. "
                "For another source of Spark, write format:NAME:PATH."
            )
        found.add(file_format)
    if not found:
        raise InputError(f"{label} holds no data files. Check the path.")
    if len(found) > 1:
        mixed = " and ".join(sorted(file_format.value for file_format in found))
        raise InputError(f"{label} mixes {mixed} files. Name one file, or a folder of one format.")
    return found.pop()


def format_of_file(file: Path) -> Format | None:
    named = format_of_name(file.name)
    with file.open("rb") as stream:
        start = stream.read(4)
        if start.startswith(b"ORC") and named is None:
            return Format.ORC  # Hive gives its files no suffix.
        if start == b"PAR1":
            # The footer is written last, so this catches a cut-off copy.
            stream.seek(-4, os.SEEK_END)
            if stream.read() == b"PAR1":
                return Format.PARQUET
    if named is Format.PARQUET:
        raise InputError(f"{file} is cut off or is not Parquet. Copy or export it again.")
    return named
