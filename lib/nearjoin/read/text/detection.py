"""Tell a file's layout from its head."""

import csv
import re
from dataclasses import replace
from itertools import islice

from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import MalformedFileError
from nearjoin.read.headers import column_names, labels_columns
from nearjoin.read.input_formats import Format
from nearjoin.read.own_columns import OBJECT_TEXT
from nearjoin.read.text.csv_records import allow_long_cells, quoting_fault, strict_reader
from nearjoin.read.text.decoding import BLANKS, DecodedLines
from nearjoin.read.text.delimiter_detection import detect_division, sample_rows
from nearjoin.read.text.encoding_detection import choose_encoding
from nearjoin.read.text.head import Head
from nearjoin.read.text.json_window import ONE_OBJECT
from nearjoin.read.text.layout import CSV, JSON_ARRAY, JSON_LINES, PLAIN_TEXT, Layout
from nearjoin.read.text.pieces import Cursor, Piece
from nearjoin.read.text.records import byte_remedy


def detect_layout(head: Head, dialect: Dialect, file_format: Format) -> Layout:
    allow_long_cells()
    declared = "utf-8" if file_format is Format.JSON else dialect.encoding
    encoding, encoding_doubt = choose_encoding(head, declared, dialect.flag("encoding"))
    lines = head.lines(encoding)
    if file_format is Format.JSON:
        return _json_layout(lines, encoding)
    if file_format is Format.TEXT and not (
        dialect.delimiter or dialect.header_row or _is_table(lines, "\t")
    ):
        doubts = (
            f"it is read as one column of text, though it looks like a table. For its columns, "
            f"pass {dialect.flag('delimiter')} {delimiter!r}."
            for delimiter in "|;,"
            if _is_table(lines, delimiter)
        )
        return Layout(PLAIN_TEXT, encoding, ("text",), doubt=encoding_doubt or next(doubts, None))
    usual = "," if file_format is Format.CSV else "\t"
    if dialect.quoting is None and _has_stray_quotes(lines, dialect.delimiter or usual):
        dialect = replace(dialect, quoting=False)
        stray = (
            f"its quotes are read as text. If they enclose cells, pass {dialect.flag('quoting')}."
        )
        encoding_doubt = " Also, ".join(filter(None, [encoding_doubt, stray]))
    delimiter, line, doubt = detect_division(lines, dialect, usual)
    doubt = " Also, ".join(filter(None, [encoding_doubt, doubt])) or None
    names = next(csv.reader(lines[line - 1 : line], delimiter=delimiter), [])[1:]
    is_padded = any(names) and all(name.startswith(" ") for name in names if name)
    layout = Layout(CSV, encoding, (), delimiter, is_padded, lines_above=line - 1, doubt=doubt)
    return _with_header(layout._replace(is_quoted=dialect.quoting is not False), head, dialect)


def _json_layout(lines: list[str], encoding: str) -> Layout:
    text = "".join(lines).lstrip(" \t\r\n")
    if text.startswith("["):
        return Layout(JSON_ARRAY, encoding, (OBJECT_TEXT,))
    first, _, rest = text.partition("\n")
    key = re.search(r'"([^"\\]{0,60})"\s*:\s*\[\s*\{', text)
    cause = f"it is one JSON object, with its rows under {key and key[1]!r}"
    remedy = "Save that array as a file of its own."
    if first.strip() == "{":
        remedy = f"{cause}. {remedy}" if key else f"an object spans several lines. {ONE_OBJECT}"
        raise MalformedFileError(1, remedy)
    doubt = f"{cause}, and is read as one row. {remedy}" if key and not rest.strip() else None
    return Layout(JSON_LINES, encoding, (OBJECT_TEXT,), doubt=doubt)


def _is_table(lines: list[str], delimiter: str) -> bool:
    """Spreadsheets save tables of tabs as .txt."""
    if _has_stray_quotes(lines, delimiter):
        lines = [line.replace('"', "'") for line in lines]
    rows = sample_rows(lines, delimiter)
    return len({len(row.cells) for row in rows}) == 1 and labels_columns(rows[0].cells, rows[1:])


def _has_stray_quotes(lines: list[str], delimiter: str) -> bool:
    """Whether each line is a row of tabs as it stands, but would not be under CSV's quotes."""
    filled = [line for line in lines if line.strip(BLANKS)]
    counts = {line.count("\t") for line in filled}
    if delimiter != "\t" or len(counts) != 1 or counts == {0} or filled[0].startswith('"'):
        return False
    try:
        widths = [len(row) - 1 for row in csv.reader(filled, delimiter="\t", strict=True)]
    except csv.Error:
        return True
    has_escapes = any('""' in line for line in filled)
    return (len(widths) < len(filled) or set(widths) != counts) and not has_escapes


def _with_header(layout: Layout, head: Head, dialect: Dialect) -> Layout:
    """Take the first row for the header, or if there is none, for the number of columns."""
    line, flag = layout.lines_above + 1, dialect.flag("header-row")
    lines = DecodedLines(Piece(head.look_ahead(), Cursor()), layout.encoding, byte_remedy(dialect))
    reader = strict_reader(islice(lines, line - 1, None), layout)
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
