"""Take JSON values one by one from a text that is too long to hold."""

import json
import re
from collections.abc import Iterator
from typing import Any

from nearjoin.read.faults import MalformedFileError
from nearjoin.read.limits import MOST_JSON_LEVELS, MOST_RECORD_CHARACTERS

ONE_OBJECT = "Write one whole JSON object a line, or one array of objects."
TOO_DEEP = f"the object is nested over {MOST_JSON_LEVELS} levels deep, which is the limit"
_NOT_SPACE = re.compile(r"[^ \t\r\n]")
_LONGEST_TOKEN = 16  # A literal or an escape that is cut off fails within this of the cut.


class JsonWindow:
    """The unread part of the text."""

    def __init__(self, texts: Iterator[str], ends_file: bool) -> None:
        self.line = 1
        self._texts, self._ends_file = texts, ends_file
        self._text, self._at = "", 0

    @property
    def unread(self) -> str:
        return self._text[self._at :]

    def next_character(self) -> str:
        """Pass over white space. Empty at the end."""
        while not (found := _NOT_SPACE.search(self._text, self._at)):
            self._move_to(len(self._text))
            if not self._extend():
                return ""
        self._move_to(found.start())
        return found[0]

    def take_character(self) -> str:
        self._move_to(min(self._at + 1, len(self._text)))
        return self._text[self._at - 1]

    def skip_to(self, character: str) -> None:
        """Move on by at least one."""
        self.take_character()
        while (position := self._text.find(character, self._at)) < 0:
            self._move_to(len(self._text))
            if not self._extend():
                return
        self._move_to(position)

    def take_value(self, decoder: json.JSONDecoder) -> tuple[Any, str, int] | None:
        """The value, its text and its line. None if it goes on in the file's next piece."""
        while True:
            try:
                value, end = decoder.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                is_open = "Unterminated" in error.msg
                may_go_on = is_open or len(self._text) - error.pos < _LONGEST_TOKEN
                is_too_long = len(self._text) - self._at > MOST_RECORD_CHARACTERS
                if may_go_on and not is_too_long:
                    if self._extend():
                        continue
                    if not self._ends_file:
                        return None
                self._move_to(error.pos)
                if is_open or (may_go_on and is_too_long):
                    raise self.fault(
                        f"a record does not end within {MOST_RECORD_CHARACTERS:,} characters, "
                        "or before the file does"
                    ) from None
                raise self.fault(f"malformed JSON ({error.msg})") from None
            except RecursionError:
                raise MalformedFileError(self.line, f"{TOO_DEEP}. Flatten it.") from None
            except ValueError as error:
                raise self.fault(str(error).partition(";")[0]) from None
            if len(self._text) - end < len("e+1") and self._extend():
                continue  # A number may go on in the next part.
            taken = value, self._text[self._at : end], self.line
            self._move_to(end)
            return taken

    def fault(self, cause: str) -> MalformedFileError:
        return MalformedFileError(self.line, f"{cause}. {ONE_OBJECT}")

    def _move_to(self, position: int) -> None:
        self.line += self._text.count("\n", self._at, position)
        self._at = position

    def _extend(self) -> bool:
        """At least double what is unread, so that a long record is parsed only a few times."""
        parts, wanted = [], len(self._text) - self._at
        for part in filter(None, self._texts):
            parts.append(part)
            if (wanted := wanted - len(part)) < 0:
                break
        if parts:
            self._text, self._at = "".join([self.unread, *parts]), 0
        return bool(parts)
