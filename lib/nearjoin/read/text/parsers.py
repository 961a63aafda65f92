"""Choose the parser for a file or for a piece of one."""

from collections.abc import Callable, Iterable

from nearjoin.read.dialect import Dialect
from nearjoin.read.input_formats import Format
from nearjoin.read.text.csv_records import CsvRecords
from nearjoin.read.text.detection import detect_layout
from nearjoin.read.text.head import Head
from nearjoin.read.text.json_records import JsonArrayRecords, JsonLineRecords
from nearjoin.read.text.layout import CSV, JSON_ARRAY, JSON_LINES, PLAIN_TEXT, Layout
from nearjoin.read.text.line_records import LineRecords
from nearjoin.read.text.pieces import Piece
from nearjoin.read.text.records import Records

_PARSERS: dict[str, Callable[[Layout, Piece, Dialect], Records]] = {
    CSV: CsvRecords,
    PLAIN_TEXT: LineRecords,
    JSON_LINES: JsonLineRecords,
    JSON_ARRAY: JsonArrayRecords,
}


def open_records(chunks: Iterable[bytes], dialect: Dialect, file_format: Format) -> Records:
    """Detect the layout of a file, and take the file as one piece."""
    head = Head(chunks)
    layout = detect_layout(head, dialect, file_format)
    return records_of(layout, Piece(head.whole_file(), layout.start), dialect)


def records_of(layout: Layout, piece: Piece, dialect: Dialect) -> Records:
    return _PARSERS[layout.format](layout, piece, dialect)
