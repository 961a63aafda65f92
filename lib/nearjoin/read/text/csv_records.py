"""A strict parser for CSV. Spark's own guesses its way past most faults."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import MalformedFileError
from nearjoin.read.limits import MOST_RECORD_CHARACTERS
from nearjoin.read.text.decoding import BLANKS
from nearjoin.read.text.layout import Layout
from nearjoin.read.text.records import Records

_OUT_OF_LINES = "end of data"
_ENDLESS_ROW = f"the row has over {2 * MOST_RECORD_CHARACTERS:,} characters. Check its quotes."


class CsvRecords(Records):
    def __iter__(self) -> Iterator[list[str]]:
        layout, found, width = self.layout, self.found, len(self.layout.header)
        line = self._piece.start.lines_above + 1
        source = islice(self._lines, line - 1, None)
        taken: list[str] = []  # the lines of the record being read
        returned: deque[str] = deque()  # lines to read again

        def feed() -> Iterator[str]:
            while returned:
                taken.append(returned.popleft())
                yield taken[-1]
            length = 0
            for text in source:
                if (length := len(text) + (length if taken else 0)) > 2 * MOST_RECORD_CHARACTERS:
                    raise MalformedFileError(line, _ENDLESS_ROW)
                taken.append(text)
                yield text

        while True:
            try:
                for row in strict_reader(feed(), layout):
                    if len(taken) > 1:
                        found.suits_spark = False
                        found.joins_rows |= layout.delimiter == "\t" and all(
                            text.count("\t") == width - 1 > 0 for text in taken
                        )
                    if _is_blank(row, width):
                        found.blank_rows += 1
                        found.suits_spark &= len(row) in {0, width}
                    elif len(row) == width:
                        found.first_row, found.last_row = found.first_row or row, row
                        yield row
                    else:
                        self._reject(line, "".join(taken), *self._width_fault(len(row)))
                    line += len(taken)
                    taken.clear()
                break
            except csv.Error as error:
                if _OUT_OF_LINES in str(error) and not self._piece.is_last:
                    break
                self._reject(line, taken[0], *quoting_fault(error, layout.delimiter, self._dialect))
                # The lines that a stray quote swallowed are rows of their own.
                returned.extendleft(reversed(taken[1:]))
                line += 1
                taken.clear()
        self._end_after_lines(taken)

    def _width_fault(self, fields: int) -> tuple[str, str]:
        remedy = (
            f"Quote cells that hold {self.layout.delimiter!r} or a line break, or set "
            f"{self._dialect.flag('delimiter')} or {self._dialect.flag('header-row')}."
        )
        return f"the row has {fields} field(s) and the header has {len(self.layout.header)}", remedy


def allow_long_cells() -> None:
    csv.field_size_limit(MOST_RECORD_CHARACTERS)  # It bounds the memory of an unclosed quote.


def strict_reader(lines: Iterable[str], layout: Layout) -> Any:
    allow_long_cells()
    return csv.reader(
        lines,
        delimiter=layout.delimiter,
        skipinitialspace=layout.is_padded,
        quoting=csv.QUOTE_MINIMAL if layout.is_quoted else csv.QUOTE_NONE,
        strict=True,
    )


def quoting_fault(error: csv.Error, delimiter: str, dialect: Dialect) -> tuple[str, str]:
    """The cause and the remedy."""
    if "field limit" in str(error):
        cause = f"a quote is not closed within {MOST_RECORD_CHARACTERS:,} characters"
    elif _OUT_OF_LINES in str(error):
        cause = "a quote is never closed"
    else:
        cause = f"a quote is not closed, or its end is not followed by {delimiter!r}"
    flags = f"{dialect.flag('delimiter')} or --no-{dialect.flag('quoting').lstrip('-')}"
    return cause, f'Close it, write quotes inside a cell as "", or pass {flags}.'


def _is_blank(row: list[str], width: int) -> bool:
    if row == [""] and width == 1:
        return False  # "" is how a table of one column writes a null.
    return not row or not (row[0].strip(BLANKS) or "".join(row).strip(BLANKS))
