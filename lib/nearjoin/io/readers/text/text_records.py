"""Parse a text file as its format says: CSV, JSON, or a record a line."""

from collections.abc import Iterable, Iterator

from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.headers import labels_columns
from nearjoin.io.readers.text.csv_detection import sample_rows
from nearjoin.io.readers.text.csv_records import CsvRecords
from nearjoin.io.readers.text.decoding import BLANKS, DecodedLines
from nearjoin.io.readers.text.file_records import FileRecords
from nearjoin.io.readers.text.json_records import JsonRecords
from nearjoin.io.sources import Format

TEXT_FORMATS = {Format.CSV, Format.TSV, Format.TEXT, Format.JSON}


def open_records(chunks: Iterable[bytes], dialect: Dialect, file_format: Format) -> FileRecords:
    if file_format is Format.JSON:
        return JsonRecords(chunks, dialect)
    lines = DecodedLines(chunks, dialect)
    if file_format is Format.TEXT and not (
        dialect.delimiter or dialect.header_row or _is_table_of_tabs(lines)
    ):
        return _LineRecords(lines, dialect)
    return CsvRecords(lines, dialect, "," if file_format is Format.CSV else "\t")


def _is_table_of_tabs(lines: DecodedLines) -> bool:
    """Spreadsheets save such tables as .txt."""
    rows = sample_rows(lines.sample(), "\t")
    return len({len(row.cells) for row in rows}) == 1 and labels_columns(rows[0].cells, rows[1:])


class _LineRecords(FileRecords):
    def __init__(self, lines: DecodedLines, dialect: Dialect) -> None:
        super().__init__(lines, dialect, Format.TEXT.value)
        self.header = ["text"]
        self._suits_spark = lines.encoding == "utf-8"

    def __iter__(self) -> Iterator[list[str]]:
        for line in self.lines:
            if line.strip(BLANKS):
                yield [line.rstrip("\r\n")]
            else:
                self.blank_rows += 1
