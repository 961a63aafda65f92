"""Read one sheet of a workbook as text, as its CSV would be read."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import located_in
from nearjoin.read.file_findings import FileFindings, common_header, places_of
from nearjoin.read.headers import (
    SAMPLED_ROWS,
    SampledRow,
    column_names,
    doubt_about,
    doubt_about_ends,
    find_header,
)
from nearjoin.read.own_columns import WRITTEN_OUT
from nearjoin.read.parts import Part
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sheet_cells import WrittenOut, cells_of
from nearjoin.read.sources import Source

# Of a workbook over so many bytes, a preview reads so many rows.
_PREVIEWED_BYTES, _PREVIEWED_ROWS = 1 << 19, 1000


class Sheet(NamedTuple):
    rows: list[list[str | None]]
    findings: FileFindings


def workbook_parts(
    source: Source, dialect: Dialect, log: ReadingLog
) -> tuple[pa.Schema, list[Part]]:
    sheets = [read_sheet(path, dialect) for path in source.local_files()]
    findings = [sheet.findings for sheet in sheets]
    header = common_header(source.label, findings)
    log.add(findings)
    parts, notes = [], {}
    for rows, found in sheets:
        places = places_of(header, found.header)
        cells = pa.table(
            [pa.array([row[at] for row in rows], pa.string()) for at in places], header
        )
        parts.append(Part(len(rows), partial(_read, cells)))
        for name, at in zip(header, places, strict=True):
            if any(isinstance(row[at], WrittenOut) for row in rows):
                notes[name] = {WRITTEN_OUT: "yes"}
    return pa.schema(pa.field(n, pa.string(), metadata=notes.get(n)) for n in header), parts


def _read(cells: pa.Table, wanted: pa.Schema) -> Iterator[pa.RecordBatch]:
    yield from cells.select(wanted.names).to_batches()


def read_sheet(path: Path, dialect: Dialect) -> Sheet:
    is_long = dialect.is_preview and path.stat().st_size > _PREVIEWED_BYTES
    form, cells = cells_of(path, dialect, _PREVIEWED_ROWS if is_long else None)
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
        header_row, names, *_ = sample[
            0 if dialect.header_row else find_header(sample, dialect.expected)
        ]
        doubt = None if dialect.header_row else doubt_about(names, flag)
    with located_in(path):
        header = column_names(names, header_row, flag)
    rows = [
        [cell or None for cell in row[margin:]] for at, row in filled.items() if at > header_row
    ]
    if rows and doubt is None:
        doubt = doubt_about_ends(*([cell or "" for cell in rows[end]] for end in (0, -1)))
    blank_rows = max(filled, default=0) - header_row - len(rows)
    form, is_cut = form | {"header_row": header_row}, is_long and len(cells) == _PREVIEWED_ROWS
    return Sheet(rows, FileFindings(path.as_uri(), header, form, doubt, blank_rows, is_cut=is_cut))
