"""How a file is written, as far as the user says. The rest is detected."""

import codecs
from dataclasses import dataclass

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
    def parse(
        cls,
        encoding: str | None = None,
        delimiter: str | None = None,
        flag_prefix: str = "--",
        *,
        header_row: int | None = None,
        sheet: str | None = None,
        sets_aside: bool = False,
        quoting: bool | None = None,
        expected: tuple[str, ...] = (),
    ) -> "Dialect":
        """Check the values as typed."""
        if encoding is not None:
            try:
                "a".encode(encoding)  # Unlike a look-up, this also refuses codecs such as base64.
            except (LookupError, ValueError):
                raise InputError(
                    f"{flag_prefix}encoding {encoding!r} is unknown. "
                    "Try utf-8, windows-1252, latin-1 or utf-16."
                ) from None
            encoding = codecs.lookup(encoding).name.removesuffix("-sig")
        if delimiter in {"tab", r"\t"}:
            delimiter = "\t"
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\\\r\n\0'):
            raise InputError(
                f"{flag_prefix}delimiter must be 'tab' or one character other than a quote, "
                f"a backslash or a line break, not {delimiter!r}."
            )
        if header_row is not None and header_row < 0:
            raise InputError(f"{flag_prefix}header-row counts from 1, and is 0 for no header.")
        return cls(
            encoding, delimiter, flag_prefix, header_row, sheet, sets_aside, quoting, expected
        )

    def flag(self, name: str) -> str:
        return self.flag_prefix + name
