"""A piece of a file, and the state in which a parser enters and leaves it."""

from collections.abc import Iterable
from typing import NamedTuple


class Cursor(NamedTuple):
    """All that the bytes before a cut mean for the bytes after it."""

    text: str = ""  # the record that the cut divides, as far as it goes
    decoder: tuple[bytes, int] | None = None  # None at the start of the file
    lines_above: int = 0  # of the title and the header, still to be passed over
    last_token: str = ""  # in a JSON array


class Piece(NamedTuple):
    chunks: Iterable[bytes]
    start: Cursor
    is_last: bool = True
    is_guess: bool = False  # whether `start` may be wrong, so that faults prove nothing
