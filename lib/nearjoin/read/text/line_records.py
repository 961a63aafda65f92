"""Plain text, with a record a line."""

from collections.abc import Iterator

from nearjoin.read.text.decoding import BLANKS
from nearjoin.read.text.records import Records


class LineRecords(Records):
    def __iter__(self) -> Iterator[list[str]]:
        for line in self._lines:
            if line.strip(BLANKS):
                yield [line.rstrip("\r\n")]
            else:
                self.found.blank_rows += 1
        self._end_after_lines()
