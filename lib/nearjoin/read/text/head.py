"""The start of a file, which is all that detection sees."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain

from nearjoin.read.text.decoding import split_lines

HEAD_BYTES = 1 << 20


def bytes_needed() -> int:
    """To fill the head, and to know whether the file goes on."""
    return len(codecs.BOM_UTF8) + HEAD_BYTES + 1


class Head:
    """It is the same however the file arrives in chunks."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._rest, start = iter(chunks), bytearray()
        while len(start) < bytes_needed() and (chunk := next(self._rest, None)) is not None:
            start += chunk
        # Spark drops UTF-8's byte-order mark before a task sees it, so both engines ignore it.
        first = bytes(start).removeprefix(codecs.BOM_UTF8)
        self.data, self.is_whole_file = first[:HEAD_BYTES], len(first) <= HEAD_BYTES
        self._seen = [first]

    def lines(self, encoding: str) -> list[str]:
        """Parsing will locate any bad bytes in them."""
        lines = split_lines(self.data.decode(encoding, "replace").removeprefix("\ufeff"))
        return lines if self.is_whole_file else lines[:-1] or lines

    def look_ahead(self) -> Iterator[bytes]:
        """The file from its start, for a header that lies below the head."""
        yield from tuple(self._seen)
        for chunk in self._rest:
            self._seen.append(chunk)
            yield chunk

    def whole_file(self) -> Iterator[bytes]:
        """It can be read once."""
        return chain(self._seen, self._rest)
