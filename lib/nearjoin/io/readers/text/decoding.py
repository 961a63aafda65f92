"""Turn a file's bytes into lines of text, stopping at the first byte that does not fit."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.faults import MalformedFileError
from nearjoin.io.readers.text.encoding_detection import choose_encoding

HEAD_BYTES = 1 << 20  # All detection looks at these, however the file arrives in chunks.
MOST_RECORD_CHARACTERS = 1 << 26
BLANKS = "".join(map(chr, range(0x21)))
_BEYOND_LATIN_1 = re.compile(rb"[\x80-\x9f]")


class DecodedLines:
    """The lines of one file with their line ends. They can be read once."""

    def __init__(self, chunks: Iterable[bytes], dialect: Dialect, remedy: str = "") -> None:
        rest, start = iter(chunks), bytearray()
        while len(start) < HEAD_BYTES + len(codecs.BOM_UTF8) + 1:
            if (chunk := next(rest, None)) is None:
                break
            start += chunk
        # Spark drops this mark before a task sees it, so it decides nothing here either.
        first = bytes(start).removeprefix(codecs.BOM_UTF8)
        self._head, self._head_is_all = first[:HEAD_BYTES], len(first) <= HEAD_BYTES
        self._chunks = chain([first], rest)
        flag = dialect.flag("encoding")
        self.encoding = choose_encoding(self._head, self._head_is_all, dialect.encoding, flag)
        self._remedy = remedy or (
            f"Mend it, or name the file's encoding, such as {flag} windows-1252."
        )
        self.holds_nul = False
        self._all_ascii = self._all_utf8 = self._all_latin_1 = True

    def sample(self) -> list[str]:
        """The first lines, for detection. Reading will locate any bad bytes in them."""
        lines = _split(self._head.decode(self.encoding, "replace").removeprefix("\ufeff"))
        return lines if self._head_is_all else lines[:-1] or lines

    @property
    def is_really_utf8(self) -> bool:
        """Once read: a code page accepts UTF-8 and garbles it, but hardly ever imitates it."""
        return not self.encoding.startswith("utf") and self._all_utf8 and not self._all_ascii

    @property
    def spark_charset(self) -> str | None:
        """Once read: the name under which Spark decodes the same text in splits, if any."""
        if self.holds_nul:
            return None
        if self.encoding == "iso8859-1" or (self.encoding == "cp1252" and self._all_latin_1):
            return "ISO-8859-1"
        return "UTF-8" if self.encoding == "utf-8" else None

    def __iter__(self) -> Iterator[str]:
        unfinished, count = "", 0
        for text in self.texts():
            lines = _split(unfinished + text)
            if max(map(len, lines), default=0) > MOST_RECORD_CHARACTERS:
                raise MalformedFileError(
                    count + 1 + lines.index(max(lines, key=len)),
                    f"the line has over {MOST_RECORD_CHARACTERS:,} characters, which is the limit "
                    "for a record. Shorten or divide it.",
                )
            unfinished = lines.pop() if lines and not lines[-1].endswith("\n") else ""
            count += len(lines)
            yield from lines
        if unfinished:
            yield unfinished

    def texts(self) -> Iterator[str]:
        """The text in pieces of any length."""
        decoder = codecs.getincrementaldecoder(self.encoding)()
        as_utf8 = codecs.getincrementaldecoder("utf-8")()
        feeds = returns = 0
        try:
            for number, chunk in enumerate(self._chunks):
                text = decoder.decode(chunk)
                if self.encoding != "utf-8" and self._all_utf8:
                    try:
                        self._all_ascii &= as_utf8.decode(chunk).isascii()
                    except UnicodeDecodeError:
                        self._all_utf8 = False
                if self.encoding == "cp1252" and self._all_latin_1:
                    self._all_latin_1 = not _BEYOND_LATIN_1.search(chunk)
                self.holds_nul |= "\0" in text
                yield text if number else text.removeprefix("\ufeff")
                feeds, returns = feeds + text.count("\n"), returns + text.count("\r")
            # Spark drops a file's last byte if it is 0x0A, which may be half a character.
            half_left = self.encoding.startswith(("utf-16", "utf-32")) and decoder.getstate()[0]
            self._all_utf8 &= not as_utf8.getstate()[0]
            yield decoder.decode(b"\n" if half_left else b"", final=True)
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(self.encoding, "replace")
            line = 1 + (feeds + before.count("\n") or returns + before.count("\r"))
            cause = f"byte 0x{error.object[error.start]:02X} is not valid {self.encoding}."
            raise MalformedFileError(line, f"{cause} {self._remedy}") from None


def _split(text: str) -> list[str]:
    return io.StringIO(text, newline="").readlines()
