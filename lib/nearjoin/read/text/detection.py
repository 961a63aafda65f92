"""Tell a file's layout from its head."""

import csv
from itertools import islice

from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import MalformedFileError
from nearjoin.read.headers import column_names, labels_columns
from nearjoin.read.input_formats import Format
from nearjoin.read.text.csv_records import allow_long_cells, quoting_fault, strict_reader
from nearjoin.read.text.decoding import BLANKS, DecodedLines
from nearjoin.read.text.delimiter_detection import detect_division, sample_rows
from nearjoin.read.text.encoding_detection import choose_encoding
from nearjoin.read.text.head import Head
from nearjoin.read.text.layout import CSV, JSON_ARRAY, JSON_LINES, PLAIN_TEXT, Layout
from nearjoin.read.text.pieces import Cursor, Piece
from nearjoin.read.text.records import byte_remedy


def detect_layout(head: Head, dialect: Dialect, file_format: Format) -> Layout:
    allow_long_cells()
    declared = "utf-8" if file_format is Format.JSON else dialect.encoding
    encoding, encoding_doubt = choose_encoding(head, declared, dialect.flag("encoding"))
    lines = head.lines(encoding)
    if file_format is Format.JSON:
        is_array = "".join(lines).lstrip(" \t\r\n").startswith("[")
        return Layout(JSON_ARRAY if is_array else JSON_LINES, encoding)
    if file_format is Format.TEXT and not (
        dialect.delimiter or dialect.header_row or _is_table_of_tabs(lines)
    ):
        return Layout(PLAIN_TEXT, encoding, ("text",), doubt=encoding_doubt)
    usual = "," if file_format is Format.CSV else "\t"
    delimiter, line, doubt = detect_division(lines, dialect, usual)
    doubt = " Also, ".join(filter(None, [encoding_doubt, doubt])) or None
    names = next(csv.reader(lines[line - 1 : line], delimiter=delimiter), [])[1:]
    is_padded = any(names) and all(name.startswith(" ") for name in names if name)
    layout = Layout(CSV, encoding, (), delimiter, is_padded, lines_above=line - 1, doubt=doubt)
    return _with_header(layout, head, dialect)


def _is_table_of_tabs(lines: list[str]) -> bool:
    """Spreadsheets save such tables as .txt."""
    rows = sample_rows(lines, "\t")
    return len({len(row.cells) for row in rows}) == 1 and labels_columns(rows[0].cells, rows[1:])


def _with_header(layout: Layout, head: Head, dialect: Dialect) -> Layout:
    """Take the first row for the header, or if there is none, for the number of columns."""
    line, flag = layout.lines_above + 1, dialect.flag("header-row")
    lines = DecodedLines(Piece(head.look_ahead(), Cursor()), layout.encoding, byte_remedy(dialect))
    reader = strict_reader(islice(lines, line - 1, None), layout.delimiter, layout.is_padded)
    try:
        cells: list[str] = next(reader, [])
    except csv.Error as error:
        fault = quoting_fault(error, layout.delimiter, dialect)
        raise MalformedFileError(line, ". ".join(fault)) from None
    if dialect.header_row and not reader.line_num and line > 1:
        raise MalformedFileError(line, f"the file ends before this line. Check {flag}.")
    if dialect.header_row != 0 and any("\0" in cell for cell in cells):
        remedy = f"If it is text, try {dialect.flag('encoding')} utf-16."
        raise MalformedFileError(line, f"the header holds NUL bytes. {remedy}")
    if not "".join(cells).strip(BLANKS):
        cells = []
    if dialect.header_row == 0:
        return layout._replace(header=tuple(column_names([""] * len(cells), line, flag)))
    header = tuple(column_names(cells, line, flag))
    return layout._replace(header=header, header_row=line, lines_above=line - 1 + reader.line_num)
