"""A strict parser for JSON Lines and for an array of objects, which it reads piece by piece."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.faults import MalformedFileError
from nearjoin.io.readers.text.decoding import MOST_RECORD_CHARACTERS, DecodedLines
from nearjoin.io.readers.text.file_records import FileRecords
from nearjoin.io.readers.text.json_shapes import Shape, merged, shape_of

ONE_OBJECT = "Write one whole JSON object a line, or one array of objects."
_SAVE_AS_UTF8 = "Save the file as UTF-8, which JSON requires."
_NOT_SPACE = re.compile(r"[^ \t\r\n]")


class JsonRecords(FileRecords):
    """Each row has one cell: the text of an object."""

    def __init__(self, chunks: Iterable[bytes], dialect: Dialect) -> None:
        lines = DecodedLines(chunks, replace(dialect, encoding="utf-8"), _SAVE_AS_UTF8)
        self.is_array = "".join(lines.sample()).lstrip().startswith("[")
        super().__init__(lines, dialect, "JSON array" if self.is_array else "JSON Lines")
        self._suits_spark = not self.is_array
        self._decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
        self._shape: Shape = {}

    def objects(self) -> Iterator[tuple[dict[str, Any], str]]:
        """Each object, with its text."""
        return self._elements() if self.is_array else self._objects_by_line()

    def __iter__(self) -> Iterator[list[str]]:
        return ([text] for _, text in self.objects())

    def findings(self) -> dict[str, Any]:
        rows = 0
        for value, _ in self.objects():
            self._shape = merged(self._shape, shape_of(value))
            rows += 1
        return self.findings_so_far(rows) | {"shape": self._shape}

    def _objects_by_line(self) -> Iterator[tuple[dict[str, Any], str]]:
        for number, line in enumerate(self.lines, start=1):
            if not line.strip(" \t\r\n"):
                self.blank_rows += 1
                continue
            try:
                value = self._decoder.decode(line)
            except json.JSONDecodeError as error:
                cause = f"malformed JSON at character {error.pos + 1} ({error.msg})"
                self.malformed.add(number, line, cause, ONE_OBJECT)
            except (ValueError, RecursionError) as error:
                self.malformed.add(number, line, str(error), "Mend or remove the line.")
            else:
                if isinstance(value, dict):
                    yield value, line
                else:
                    self.malformed.add(number, line, "the value is not an object", ONE_OBJECT)

    def _elements(self) -> Iterator[tuple[dict[str, Any], str]]:
        """After a fault in the syntax there is no telling where the next row starts."""
        window = _Window(self.lines.texts())
        window.take("[")
        if not window.take("]"):
            while True:
                value, text, line = window.take_value(self._decoder)
                if isinstance(value, dict):
                    yield value, text
                else:
                    self.malformed.add(line, text, "the value is not an object", ONE_OBJECT)
                if window.take("]"):
                    break
                if not window.take(","):
                    raise window.fault("malformed JSON (a ',' or the closing ']' is missing)")
        if window.next_character():
            raise window.fault("there is more after the array")


class _Window:
    """The unread part of a text that comes in pieces."""

    def __init__(self, texts: Iterator[str]) -> None:
        self._texts = texts
        self._text, self._at, self._line = "", 0, 1

    def next_character(self) -> str:
        while not (found := _NOT_SPACE.search(self._text, self._at)):
            self._move_to(len(self._text))
            if not self._extend():
                return ""
        self._move_to(found.start())
        return found[0]

    def take(self, character: str) -> bool:
        found = self.next_character() == character
        self._at += found
        return found

    def take_value(self, decoder: json.JSONDecoder) -> tuple[Any, str, int]:
        self.next_character()
        while True:
            try:
                value, end = decoder.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                if len(self._text) - self._at <= MOST_RECORD_CHARACTERS and self._extend():
                    continue
                self._move_to(error.pos)
                if error.pos > MOST_RECORD_CHARACTERS or "Unterminated" in error.msg:
                    raise self.fault(
                        f"a record does not end within {MOST_RECORD_CHARACTERS:,} characters, "
                        "or before the file does"
                    ) from None
                raise self.fault(f"malformed JSON ({error.msg})") from None
            except (ValueError, RecursionError) as error:
                raise self.fault(str(error)) from None
            if end == len(self._text) and self._extend():
                continue  # A number may go on in the next piece.
            taken = value, self._text[self._at : end], self._line
            self._move_to(end)
            return taken

    def fault(self, cause: str) -> MalformedFileError:
        return MalformedFileError(self._line, f"{cause}. {ONE_OBJECT}")

    def _move_to(self, position: int) -> None:
        self._line += self._text.count("\n", self._at, position)
        self._at = position

    def _extend(self) -> bool:
        """At least double what is unread, so that a long record is parsed only a few times."""
        pieces, wanted = [], len(self._text) - self._at
        for piece in filter(None, self._texts):
            pieces.append(piece)
            if (wanted := wanted - len(piece)) < 0:
                break
        if pieces:
            self._text, self._at = "".join([self._text[self._at :], *pieces]), 0
        return bool(pieces)


def _without_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
    unique = dict(members)
    if len(unique) < len(members):
        keys = [key for key, _ in members]
        repeated = next(key for key in unique if keys.count(key) > 1)
        raise ValueError(f"the key {repeated[:60]!r} appears twice")
    return unique
