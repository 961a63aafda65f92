"""How one file is written."""

from typing import Any, NamedTuple

from nearjoin.read.text.pieces import Cursor

CSV, PLAIN_TEXT, JSON_LINES, JSON_ARRAY = "CSV", "plain text", "JSON Lines", "JSON array"


class Layout(NamedTuple):
    format: str
    encoding: str
    header: tuple[str, ...] = ()
    delimiter: str = ""
    is_padded: bool = False  # whether a space follows each delimiter
    header_row: int = 0
    lines_above: int = 0  # the lines before the first row
    doubt: str | None = None
    is_quoted: bool = True  # or else a quote is text like any other

    @property
    def start(self) -> Cursor:
        return Cursor(lines_above=self.lines_above)

    @property
    def form(self) -> dict[str, Any]:
        """What the user and run.json are told."""
        form: dict[str, Any] = {"format": self.format, "encoding": self.encoding}
        if self.format == CSV:
            delimiter = self.delimiter + " " * self.is_padded
            form |= {"delimiter": delimiter, "header_row": self.header_row}
            form |= {} if self.is_quoted else {"quoting": False}
        return form
