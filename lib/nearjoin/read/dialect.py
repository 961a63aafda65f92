"""How a file is written, as far as the user says. The rest is detected."""

import codecs
from dataclasses import dataclass, replace
from typing import Any

from nearjoin.errors import InputError


@dataclass(frozen=True)
class Dialect:
    """None means not given. `flag_prefix` lets messages name the flag of this input."""

    encoding: str | None = None
    delimiter: str | None = None
    flag_prefix: str = "--"
    header_row: int | None = None  # from 1, or 0 if there is no header
    sheet: str | None = None
    sets_aside: bool = False  # whether to go on past malformed rows
    quoting: bool | None = None  # whether a quote at a cell's start is CSV's, or else text
    expected: tuple[str, ...] = ()  # the columns to compare, by which a header can be told
    is_preview: bool = False  # whether the start of a large input will do

    @classmethod
    def parse(cls, *fields: Any, **named: Any) -> "Dialect":
        """Check the values as typed."""
        typed = cls(*fields, **named)
        encoding, delimiter = typed.encoding, typed.delimiter
        if encoding is not None:
            try:
                "a".encode(encoding)  # Unlike a look-up, this also refuses codecs such as base64.
            except (LookupError, ValueError):
                raise InputError(
                    f"{typed.flag('encoding')} {encoding!r} is unknown. "
                    "Try utf-8, windows-1252, latin-1 or utf-16."
                ) from None
            encoding = codecs.lookup(encoding).name.removesuffix("-sig")
        if delimiter in {"tab", r"\t"}:
            delimiter = "\t"
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\\\r\n\0'):
            raise InputError(
                f"{typed.flag('delimiter')} must be 'tab' or one character other than a "
                f"quote, a backslash or a line break, not {delimiter!r}."
            )
        if typed.header_row is not None and typed.header_row < 0:
            raise InputError(f"{typed.flag('header-row')} counts from 1, and is 0 for no header.")
        return replace(typed, encoding=encoding, delimiter=delimiter)

    def flag(self, name: str) -> str:
        return self.flag_prefix + name
