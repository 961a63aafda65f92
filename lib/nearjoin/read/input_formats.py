"""The format of an input's files, by their names and their marks."""

import os
import re
import zipfile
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
    FEATHER = "Feather"
    WORKBOOK = "Excel"
    TEXT = "plain text"
    NPY = "NumPy"
    DELTA = "Delta"
    ICEBERG = "Iceberg"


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
    ".feather": Format.FEATHER,
    ".arrow": Format.FEATHER,
    ".ipc": Format.FEATHER,
    ".xlsx": Format.WORKBOOK,
    ".xlsm": Format.WORKBOOK,
    ".xls": Format.WORKBOOK,
    ".npy": Format.NPY,
}


_PACKINGS = (".gz", ".bz2", ".xz", ".zst", ".zstd", ".zip")
TEXT_FORMATS = {Format.CSV, Format.TSV, Format.TEXT, Format.JSON}
# What a spreadsheet or a file manager leaves beside the data.
_LITTER = re.compile(r"~\$.*|thumbs\.db|desktop\.ini", re.IGNORECASE)


def is_litter(name: str) -> bool:
    return _LITTER.fullmatch(name) is not None


def packing_of(name: str) -> str:
    suffix = PurePosixPath(name.lower()).suffix
    return suffix if suffix in _PACKINGS else ""


def format_of_name(name: str) -> Format | None:
    packing = packing_of(name)
    return _FORMAT_BY_SUFFIX.get(PurePosixPath(name.lower().removesuffix(packing)).suffix)


def member_of(archive: zipfile.ZipFile, name: object) -> zipfile.ZipInfo:
    """The one table in a zip archive. Beside it, a .txt file is taken for its notes."""
    formats = {
        member: format_of_name(member.filename)
        for member in archive.infolist()
        if not any(part.startswith((".", "__MACOSX")) for part in member.filename.split("/"))
    }
    tables = [m for m, found in formats.items() if found not in (None, Format.TEXT)]
    tables = tables or [m for m, found in formats.items() if found is not None]
    if len(tables) != 1 or formats[tables[0]] not in TEXT_FORMATS or tables[0].flag_bits & 1:
        held = ", ".join(repr(member.filename[:60]) for member in list(formats)[:3]) or "nothing"
        raise InputError(
            f"{name} holds {held}{' and more' * (len(formats) > 3)}, but an archive is read only "
            "if it has one CSV, JSON or text file and no password. Unpack it."
        )
    return tables[0]


def common_format(label: str, files: Iterable[tuple[str, Format | None]]) -> Format:
    """The one format that all the files of an input have."""
    found = set()
    for name, file_format in files:
        if file_format is None:
            raise InputError(
                f"The format of {name} is unknown. Inputs are named .parquet, .orc, .feather, "
                ".csv, .tsv, .txt, .json, .jsonl, .xlsx, .xls or .npy: convert it, rename it or "
                "move it away. For another source of Spark, write format:NAME:PATH."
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
        if start in (b"ARRO", b"FEA1") and named is None:
            return Format.FEATHER
        if start == b"PAR1" and file.stat().st_size >= 8:
            # The footer is written last, so this catches a cut-off copy.
            stream.seek(-4, os.SEEK_END)
            if stream.read() == b"PAR1":
                return Format.PARQUET
    if packing_of(file.name) == ".zip":
        try:
            with zipfile.ZipFile(file) as archive:
                return format_of_name(member_of(archive, file).filename)
        except (zipfile.BadZipFile, NotImplementedError, UnicodeError):
            raise InputError(f"{file} is corrupt. Copy or export it again.") from None
    if packing_of(file.name) and named not in {*TEXT_FORMATS, None}:
        raise InputError(f"{file} is compressed, which only text files may be. Unpack it.")
    if named is Format.PARQUET:
        raise InputError(f"{file} is cut off or is not Parquet. Copy or export it again.")
    return named
