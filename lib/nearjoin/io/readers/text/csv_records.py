"""A strict parser for one CSV file. Spark's own guesses its way past most faults."""

import csv
from collections import deque
from collections.abc import Iterator
from itertools import islice

from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.faults import MalformedFileError
from nearjoin.io.readers.headers import column_names, doubt_about_ends
from nearjoin.io.readers.text.csv_detection import detect_layout
from nearjoin.io.readers.text.decoding import BLANKS, MOST_RECORD_CHARACTERS, DecodedLines
from nearjoin.io.readers.text.file_records import FileRecords


class CsvRecords(FileRecords):
    def __init__(self, lines: DecodedLines, dialect: Dialect, usual_delimiter: str) -> None:
        super().__init__(lines, dialect, "CSV")
        csv.field_size_limit(MOST_RECORD_CHARACTERS)  # Bounds the memory of an unclosed quote.
        sample = lines.sample()
        self._delimiter, self._line, self.doubt = detect_layout(sample, dialect, usual_delimiter)
        self._source = islice(lines, self._line - 1, None)
        self._taken: list[str] = []  # the lines of the record being read
        self._returned: deque[str] = deque()  # lines to read again
        first = sample[self._line - 1 : self._line]
        names = next(csv.reader(first, delimiter=self._delimiter), [])[1:]
        self._padded = any(names) and all(name.startswith(" ") for name in names if name)
        has_header = dialect.header_row != 0
        self.form |= {
            "delimiter": self._delimiter + " " * self._padded,
            "header_row": self._line if has_header else 0,
        }
        self._read_header(has_header)
        self._suits_spark = (
            has_header and self._line == 2 and not self._padded and len(self.header) > 1
        )

    def __iter__(self) -> Iterator[list[str]]:
        width, taken = len(self.header), self._taken
        first: list[str] = []
        last = first
        while True:
            try:
                for row in self._reader():
                    if len(taken) > 1:
                        self._suits_spark = False
                    if self._is_blank(row):
                        self.blank_rows += 1
                        self._suits_spark &= len(row) in {0, width}
                    elif len(row) == width:
                        first, last = first or row, row
                        yield row
                    else:
                        self._reject_width(len(row))
                    self._line += len(taken)
                    taken.clear()
            except csv.Error as error:
                self.malformed.add(self._line, taken[0], *self._quoting_fault(error))
                # The lines that a stray quote swallowed are rows of their own.
                self._returned.extendleft(reversed(taken[1:]))
                self._line += 1
                taken.clear()
            else:
                self.doubt = self.doubt or doubt_about_ends(first, last)
                return

    def _is_blank(self, row: list[str]) -> bool:
        if row == [""] and len(self.header) == 1:
            return False  # "" is how a table of one column writes a null.
        return not row or not (row[0].strip(BLANKS) or "".join(row).strip(BLANKS))

    def _reader(self) -> Iterator[list[str]]:
        def feed() -> Iterator[str]:
            while self._returned:
                self._taken.append(self._returned.popleft())
                yield self._taken[-1]
            for line in self._source:
                self._taken.append(line)
                yield line

        return csv.reader(
            feed(), delimiter=self._delimiter, skipinitialspace=self._padded, strict=True
        )

    def _read_header(self, has_header: bool) -> None:
        try:
            cells = next(self._reader(), [])
        except csv.Error as error:
            raise MalformedFileError(self._line, ". ".join(self._quoting_fault(error))) from None
        if has_header and any("\0" in cell for cell in cells):
            raise MalformedFileError(
                self._line,
                "the header holds NUL bytes. If it is text, try "
                f"{self._dialect.flag('encoding')} utf-16.",
            )
        flag = self._dialect.flag("header-row")
        if self._dialect.header_row and not self._taken and self._line > 1:
            raise MalformedFileError(self._line, f"the file ends before this line. Check {flag}.")
        if "".join(cells).strip(BLANKS):
            self.header = column_names(cells if has_header else [""] * len(cells), self._line, flag)
        if has_header:
            self._line += len(self._taken)
        else:
            self._returned.extend(self._taken)
        self._taken.clear()

    def _reject_width(self, fields: int) -> None:
        self.malformed.add(
            self._line,
            "".join(self._taken),
            f"the row has {fields} field(s) and the header has {len(self.header)}",
            f"Quote cells that hold {self._delimiter!r} or a line break, or set "
            f"{self._dialect.flag('delimiter')} or {self._dialect.flag('header-row')}.",
        )

    def _quoting_fault(self, error: csv.Error) -> tuple[str, str]:
        if "field limit" in str(error):
            cause = f"a quote is not closed within {MOST_RECORD_CHARACTERS:,} characters"
        elif "end of data" in str(error):
            cause = "a quote is never closed"
        else:
            cause = f"a quote is not closed, or its end is not followed by {self._delimiter!r}"
        flag = self._dialect.flag("delimiter")
        return cause, f'Close it, write quotes inside a cell as "", or set {flag}.'
