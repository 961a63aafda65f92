"""Strict parsers for JSON Lines and for an array of objects."""

import json
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import Any

from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import MalformedFileError
from nearjoin.read.limits import MOST_COLUMNS
from nearjoin.read.text.json_numbers import doubtful_rows
from nearjoin.read.text.json_shapes import TOO_MANY_KEYS, merged_rows, shape_of_row
from nearjoin.read.text.json_window import ONE_OBJECT, TOO_DEEP, JsonWindow
from nearjoin.read.text.layout import Layout
from nearjoin.read.text.pieces import Cursor, Piece
from nearjoin.read.text.records import Records

_SAVE_AS_UTF8 = "Save the file as UTF-8, which JSON requires."
_NOT_AN_OBJECT = "the value is not an object"
_NOT_CONTINUED = "malformed JSON (a ',' or the closing ']' is missing)"
_VALUE = "value"
_SEARCHED_AT_ONCE = 1 << 18  # characters
# For the last token of an array, the punctuation that may follow it.
_PUNCTUATION_AFTER = {"": "[", "[": "]", ",": "", _VALUE: ",]", "]": ""}


class JsonRecords(Records):
    """Each row has one cell: the text of an object."""

    def __init__(self, layout: Layout, piece: Piece, dialect: Dialect) -> None:
        super().__init__(layout, piece, dialect, _SAVE_AS_UTF8)
        self._decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)

    @abstractmethod
    def values(self) -> Iterator[tuple[Any, str, int]]:
        """Each value, with its text and its line."""

    def __iter__(self) -> Iterator[list[str]]:
        """The rows' shape is added to the findings on the way."""
        texts, size = [], 0
        for text in self._objects():
            texts.append(text)
            if (size := size + len(text)) > _SEARCHED_AT_ONCE:
                self._check_numbers(texts)
                texts, size = [], 0
            yield [text]
        self._check_numbers(texts)

    def _check_numbers(self, texts: list[str]) -> None:
        for row in doubtful_rows(texts):
            self.found.shape = merged_rows(self.found.shape, shape_of_row(row))

    def _objects(self) -> Iterator[str]:
        for value, text, line in self.values():
            if not isinstance(value, dict):
                self._reject(line, text, _NOT_AN_OBJECT, ONE_OBJECT)
                continue
            try:
                self.found.shape = merged_rows(self.found.shape, shape_of_row(value))
            except RecursionError:
                self._reject(line, text, TOO_DEEP, "Flatten it.")
                continue
            if len(self.found.shape) > MOST_COLUMNS:
                raise MalformedFileError(line, TOO_MANY_KEYS)
            yield text


class JsonLineRecords(JsonRecords):
    def values(self) -> Iterator[tuple[Any, str, int]]:
        for number, line in enumerate(self._lines, start=1):
            if not line.strip(" \t\r\n"):
                self.found.blank_rows += 1
                continue
            try:
                value = self._decoder.decode(line)
            except json.JSONDecodeError as error:
                cause = f"malformed JSON at character {error.pos + 1} ({error.msg})"
                self._reject(number, line, cause, ONE_OBJECT)
            except RecursionError:
                self._reject(number, line, TOO_DEEP, "Flatten it.")
            except ValueError as error:
                self._reject(number, line, str(error).partition(";")[0], "Mend or remove the line.")
            else:
                yield value, line, number
        self._end_after_lines()


class JsonArrayRecords(JsonRecords):
    """After a fault in the syntax there is no telling where the next row starts."""

    def values(self) -> Iterator[tuple[Any, str, int]]:
        window = JsonWindow(self._lines.texts(), self._piece.is_last)
        token = self._piece.start.last_token
        while character := window.next_character():
            if character in _PUNCTUATION_AFTER[token]:
                token = window.take_character()
                continue
            try:
                if token not in {"[", ","}:
                    more = "there is more after the array"
                    raise window.fault(more if token == "]" else _NOT_CONTINUED)
                if (element := window.take_value(self._decoder)) is None:
                    break
            except MalformedFileError:
                if not self._piece.is_guess:
                    raise
                # Sooner or later an object is one of the array's own, and the guess is on track.
                self.found.is_void, token = True, ","
                window.skip_to("{")
                continue
            token = _VALUE
            yield element
        if self._piece.is_last and token != "]":
            raise window.fault(_NOT_CONTINUED)
        self._end(Cursor(window.unread, last_token=token), window.line - 1)


def _without_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
    unique = dict(members)
    if len(unique) < len(members):
        keys = Counter(key for key, _ in members)
        repeated = next(key for key, count in keys.items() if count > 1)
        raise ValueError(f"the key {repeated[:60]!r} appears twice")
    return unique
