"""What the parsers of text files have in common."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import MalformedFileError, MalformedRow, MalformedRows
from nearjoin.read.text.decoding import DecodedLines
from nearjoin.read.text.findings import PieceFindings
from nearjoin.read.text.layout import Layout
from nearjoin.read.text.pieces import Cursor, Piece


def _discard(rows: Iterable[list[str]]) -> None:
    deque(rows, maxlen=0)


class Records(ABC):
    """By iteration, the rows that end in one piece. Faults raise MalformedFileError."""

    def __init__(self, layout: Layout, piece: Piece, dialect: Dialect, remedy: str = "") -> None:
        """`remedy` is the advice for a byte that is not valid in the encoding."""
        self.layout = layout
        self._piece, self._dialect = piece, dialect
        self._lines = DecodedLines(piece, layout.encoding, remedy or byte_remedy(dialect))
        self._malformed = MalformedRows(dialect.sets_aside)
        self.found = PieceFindings(set_aside=self._malformed.rows)

    @abstractmethod
    def __iter__(self) -> Iterator[list[str]]: ...

    def check(self, consume: Callable[[Iterable[list[str]]], object] = _discard) -> PieceFindings:
        """Read all the rows. A fault is given back, as only the caller knows its true line."""
        try:
            consume(self)
        except MalformedFileError as fault:
            return PieceFindings(fault=fault, is_void=self._piece.is_guess)
        return self.found

    def _reject(self, line: int, text: str, cause: str, remedy: str) -> None:
        if self._piece.is_guess:
            self.found.is_void = True
        else:
            self._malformed.add(MalformedRow(line, text, cause, remedy))

    def _end_after_lines(self, open_record: Sequence[str] = ()) -> None:
        count = self._lines.line_count
        text = "".join(open_record) + self._lines.unfinished
        lines_above = max(self._piece.start.lines_above - count, 0)
        self._end(Cursor(text, lines_above=lines_above), count - len(open_record))

    def _end(self, cursor: Cursor, line_count: int) -> None:
        self.found.end = cursor._replace(decoder=self._lines.decoder.getstate())
        self.found.line_count, self.found.byte_count = line_count, self._lines.byte_count
        self.found.seen = self._lines.seen


def byte_remedy(dialect: Dialect) -> str:
    return f"Mend it, or name the file's encoding, such as {dialect.flag('encoding')} windows-1252."
