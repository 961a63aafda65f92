"""Read one sheet of an xlsx workbook as text, as its CSV would be read."""

import datetime as dt
import re
import warnings
import zipfile
import zlib
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from nearjoin.errors import InputError, suggest
from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import located_in
from nearjoin.read.headers import (
    SAMPLED_ROWS,
    SampledRow,
    column_names,
    doubt_about,
    doubt_about_ends,
    find_header,
)
from nearjoin.read.reading_log import ReadingLog, common_header
from nearjoin.read.sources import Source

_MOST_UNPACKED_BYTES = 1 << 29  # It is read on the driver.
# What openpyxl lets through from a damaged file. Errors of XML are kinds of SyntaxError.
_DAMAGE = (zipfile.BadZipFile, zlib.error, LookupError, SyntaxError, TypeError, ValueError, OSError)


class Sheet(NamedTuple):
    rows: list[list[str | None]]
    is_whole: bool
    findings: dict[str, Any]


def read_workbooks(source: Source, dialect: Dialect, log: ReadingLog) -> Any:
    """An Arrow table of all the files' cells."""
    import pyarrow as pa

    sheets = [read_sheet(path, dialect) for path in source.local_files()]
    findings = [sheet.findings for sheet in sheets]
    header = common_header(source.label, findings)
    log.add(findings)
    rows = [row for sheet in sheets for row in sheet.rows]
    columns = [pa.array([row[at] for row in rows], pa.string()) for at in range(len(header))]
    return pa.table(columns, header)


def read_sheet(path: Path, dialect: Dialect, most_rows: int | None = None) -> Sheet:
    try:
        name, cells = _cells_of(path, dialect, most_rows)
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{path} is damaged, encrypted or not a workbook. Save it again as .xlsx or CSV."
        ) from None
    filled = {
        line: row
        for line, row in enumerate(cells, start=1)
        if line >= (dialect.header_row or 1) and "".join(row).strip()
    }
    width = max((len(row) for row in filled.values()), default=0)
    filled = {line: row + [""] * (width - len(row)) for line, row in filled.items()}
    # A table need not start in column A.
    margin = next((at for at in range(width) if any(row[at] for row in filled.values())), 0)
    sample = [
        SampledRow(
            line, [cell.strip() for cell in row[margin:]], bool(at) and line - 1 not in filled
        )
        for at, (line, row) in enumerate(islice(filled.items(), SAMPLED_ROWS))
    ]
    flag, header_row, names, doubt = dialect.flag("header-row"), 0, [""] * (width - margin), None
    if sample and dialect.header_row != 0:
        header_row, names, *_ = sample[0 if dialect.header_row else find_header(sample)]
        doubt = None if dialect.header_row else doubt_about(names, flag)
    with located_in(path):
        header = column_names(names, header_row, flag)
    rows = [
        [cell or None for cell in row[margin:]] for at, row in filled.items() if at > header_row
    ]
    if rows and doubt is None:
        doubt = doubt_about_ends(*([cell or "" for cell in rows[end]] for end in (0, -1)))
    findings = {
        "file": path.as_uri(),
        "header": header,
        "form": {"format": "xlsx", "sheet": name, "header_row": header_row},
        "doubt": doubt,
        "blank_rows": max(filled, default=0) - header_row - len(rows),
    }
    return Sheet(rows, most_rows is None or len(cells) < most_rows, findings)


def _cells_of(path: Path, dialect: Dialect, most_rows: int | None) -> tuple[str, list[list[str]]]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to over {_MOST_UNPACKED_BYTES >> 20} MiB, which is the limit for "
                "a workbook. Save it as CSV."
            )
    with warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore")  # They are about styles and extensions.
        with closing(load_workbook(stream, read_only=True, data_only=True)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs record too few rows.
            sheet = _choose_sheet(path, book.worksheets, dialect)
            cells, valueless = [], set()
            for row in islice(sheet.iter_rows(), most_rows):
                cells.append(_texts_of(row))
                # A formula that gave empty text has the type "str".
                valueless |= {
                    cell.coordinate
                    for cell in row
                    if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
                }
        if valueless:
            with closing(load_workbook(stream, read_only=True)) as book:
                _refuse_uncalculated(path, book[sheet.title], valueless, len(cells))
    return sheet.title, cells


def _refuse_uncalculated(path: Path, sheet: Any, valueless: set[str], rows: int) -> None:
    sheet.reset_dimensions()
    for row in islice(sheet.iter_rows(), rows):
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in valueless:
                raise InputError(
                    f"{path}, cell {cell.coordinate}: the formula was never calculated. "
                    "Open the workbook in a spreadsheet and save it."
                )


def _choose_sheet(path: Path, sheets: list[Any], dialect: Dialect) -> Any:
    if dialect.sheet is not None:
        for sheet in sheets:
            if sheet.title.casefold() == dialect.sheet.casefold():
                return sheet
        remedy = suggest(dialect.sheet, [sheet.title for sheet in sheets])
        raise InputError(f"{path} has no sheet {dialect.sheet!r}. {remedy}")
    used = [
        sheet
        for sheet in sheets
        if sheet.sheet_state == "visible" and any(map(_texts_of, sheet.iter_rows()))
    ]
    if len(used) > 1:
        names = ", ".join(repr(sheet.title) for sheet in used[:20])
        raise InputError(f"{path} has the sheets {names}. Name one with {dialect.flag('sheet')}.")
    return (used or sheets)[0]


def _texts_of(row: tuple[Any, ...]) -> list[str]:
    texts = [_text_of(cell) for cell in row]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _text_of(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case int() | float() if abs(value) < 1e16 and value == int(value):
            # A code such as 007 is often the number 7 in the format 000.
            zeros = re.fullmatch("0+", cell.number_format or "")
            return str(int(value)).zfill(len(zeros[0]) if zeros else 0)
        case dt.datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
