"""Turn a piece's bytes into lines of text, stopping at the first byte that does not fit."""

import codecs
import io
import re
from collections.abc import Iterator
from enum import Flag, auto

from nearjoin.read.faults import MalformedFileError
from nearjoin.read.limits import MOST_RECORD_CHARACTERS
from nearjoin.read.text.pieces import Piece

BLANKS = "".join(map(chr, range(0x21)))
_BEYOND_LATIN_1 = re.compile(rb"[\x80-\x9f]")


class Seen(Flag):
    """What turned up in the bytes. All but NUL are looked for only under a code page."""

    NOTHING = 0
    NUL = auto()
    UTF8_SEQUENCE = auto()
    INVALID_UTF8 = auto()
    BEYOND_LATIN_1 = auto()


class DecodedLines:
    """The lines of one piece with their line ends. They can be read once."""

    def __init__(self, piece: Piece, encoding: str, remedy: str) -> None:
        self.decoder = codecs.getincrementaldecoder(encoding)()
        if piece.start.decoder is not None:
            self.decoder.setstate(piece.start.decoder)
        self.seen = Seen.NOTHING
        self.byte_count = self.line_count = 0
        self.unfinished = ""  # the line that goes on in the next piece
        self._piece, self._encoding, self._remedy = piece, encoding, remedy
        self._as_utf8 = codecs.getincrementaldecoder("utf-8")()

    def __iter__(self) -> Iterator[str]:
        for text in self.texts():
            # A long line is not searched again for each part that is added to it.
            goes_on = text and not ("\n" in text or "\r" in text or self.unfinished.endswith("\r"))
            lines = [self.unfinished + text] if goes_on else split_lines(self.unfinished + text)
            if max(map(len, lines), default=0) > MOST_RECORD_CHARACTERS:
                raise MalformedFileError(
                    self.line_count + 1 + lines.index(max(lines, key=len)),
                    f"the line has over {MOST_RECORD_CHARACTERS:,} characters, which is the limit "
                    "for a record. Shorten or divide it.",
                )
            self.unfinished = lines.pop() if lines and not lines[-1].endswith("\n") else ""
            self.line_count += len(lines)
            yield from lines
        if self.unfinished and self._piece.is_last:
            yield self.unfinished

    def texts(self) -> Iterator[str]:
        """The text in parts of any length."""
        text = self._piece.start.text
        yield text
        line, last = 1 + _line_ends(text), text[-1:]
        mark = "\ufeff" if self._piece.start.decoder is None else ""
        try:
            for chunk in self._piece.chunks:
                text = self.decoder.decode(chunk)
                self._note(chunk, text)
                yield text.removeprefix(mark)
                if text:
                    line += _line_ends(last + text) - _line_ends(last)
                    last, mark = text[-1], ""
            if self._piece.is_last:
                yield self._last_text()
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(self._encoding, "replace")
            line += _line_ends(last + before) - _line_ends(last)
            cause = f"byte 0x{error.object[error.start]:02X} is not valid {self._encoding}."
            raise MalformedFileError(line, f"{cause} {self._remedy}") from None

    def _last_text(self) -> str:
        if self._as_utf8.getstate()[0]:
            self.seen |= Seen.INVALID_UTF8
        # Spark drops a file's last byte if it is 0x0A, which may be half a character.
        half_left = self._encoding.startswith(("utf-16", "utf-32")) and self.decoder.getstate()[0]
        return self.decoder.decode(b"\n" if half_left else b"", final=True)

    def _note(self, chunk: bytes, text: str) -> None:
        self.byte_count += len(chunk)
        if "\0" in text:
            self.seen |= Seen.NUL
        if self._encoding.startswith("utf"):
            return
        if Seen.BEYOND_LATIN_1 not in self.seen and _BEYOND_LATIN_1.search(chunk):
            self.seen |= Seen.BEYOND_LATIN_1
        if Seen.INVALID_UTF8 not in self.seen:
            try:
                if not self._as_utf8.decode(chunk).isascii():
                    self.seen |= Seen.UTF8_SEQUENCE
            except UnicodeDecodeError:
                self.seen |= Seen.INVALID_UTF8


def split_lines(text: str) -> list[str]:
    return io.StringIO(text, newline="").readlines()


def _line_ends(text: str) -> int:
    lone_returns = text.count("\r") - text.count("\r\n") if "\r" in text else 0
    return text.count("\n") + lone_returns
