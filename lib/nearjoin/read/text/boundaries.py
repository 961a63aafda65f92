"""Prove where the records begin in a file that is cut at arbitrary bytes.

No piece shows whether it starts inside a quoted cell. So all are first checked from a guessed
cursor, and a result counts only if its cursor is the very one in which the piece before it ended.
The first piece needs no guess, so by induction the results are those of one pass over the file.
A parser that starts wrong nearly always falls into step and ends right, so a second round, from
those ends, settles the rest. Guesses decide how many rounds there are, and nothing else.
"""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from nearjoin.read.dialect import Dialect
from nearjoin.read.text.findings import PieceFindings
from nearjoin.read.text.layout import JSON_ARRAY, Layout
from nearjoin.read.text.parsers import records_of
from nearjoin.read.text.pieces import Cursor, Piece

_EAGER_ROUNDS = 4  # After so many, the guesses are not converging, so check one split a round.
_ASCII = re.compile(r"[\n -~]")


class Split(NamedTuple):
    """It holds the stretches between separators that start in a range of the file's bytes."""

    file: str
    start: int
    length: int
    file_size: int

    @property
    def is_whole_file(self) -> bool:
        return self.length >= self.file_size


class Entry(NamedTuple):
    """How a split is parsed."""

    cursor: Cursor
    is_last: bool

    def piece(self, chunks: Iterator[bytes], separator: bytes, is_guess: bool = False) -> Piece:
        """The separator at a cut is in neither split."""
        whole = chunks if self.is_last else chain(chunks, [separator])
        return Piece(whole, self.cursor, self.is_last, is_guess)


class Attempt(NamedTuple):
    entry: Entry
    found: PieceFindings


def check_split(
    split: Split,
    chunks: Iterator[bytes],
    separator: bytes,
    layout: Layout,
    dialect: Dialect,
    entry: Entry | None,
) -> Attempt:
    """In a task. Without an entry, one is guessed."""
    is_guess = entry is None and split.start > 0
    if entry is None:
        first = next(chunks)
        chunks = chain([first], chunks)
        cursor = _guess(first, separator, layout) if is_guess else layout.start
        entry = Entry(cursor, split.start + split.length >= split.file_size)
    piece = entry.piece(chunks, separator, is_guess)
    return Attempt(entry, records_of(layout, piece, dialect).check())


class Boundaries:
    """On the driver: the attempts at the splits of one file."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.proven: dict[Split, Attempt] = {}  # up to the first fault
        self._attempts: dict[Split, list[Attempt]] = {}
        self._rounds = 0

    def add(self, split: Split, attempt: Attempt) -> None:
        self._attempts.setdefault(split, []).append(attempt)

    def next_round(self) -> dict[Split, Entry]:
        """What to check next, once each split has had an attempt. Nothing if all is proven."""
        self._rounds += 1
        splits = sorted(self._attempts)
        wanted: dict[Split, Entry] = {}
        cursor: Cursor | None = self.layout.start
        for split in splits:
            attempts = self._attempts[split]
            entry = None if cursor is None else Entry(cursor, split == splits[-1])
            match = next((a for a in attempts if a.entry == entry and not a.found.is_void), None)
            if match is not None and not wanted:
                self.proven[split] = match
                if match.found.fault is not None:
                    break
            elif match is None and entry is not None:
                wanted[split] = entry
                if self._rounds > _EAGER_ROUNDS:
                    break
            cursor = (match or attempts[-1]).found.end
        return wanted


def _guess(first: bytes, separator: bytes, layout: Layout) -> Cursor:
    def ascii_after(padding: bytes) -> int:
        return len(_ASCII.findall((padding + first[:4096]).decode(layout.encoding, "ignore")))

    # In UTF-16 and UTF-32 the cut may fall inside a character.
    padding = max((b"\0" * count for count in range(4)), key=ascii_after)
    decoder = padding, codecs.getincrementaldecoder(layout.encoding)().getstate()[1]
    last_token = "," if layout.format == JSON_ARRAY else ""
    return Cursor(separator.decode().strip(), decoder, last_token=last_token)
