"""What the parsers of text files have in common."""

from collections.abc import Iterator
from typing import Any

from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.faults import MalformedRows
from nearjoin.io.readers.text.decoding import DecodedLines


class FileRecords:
    """One file's header and, by iteration, its rows. Faults raise MalformedFileError."""

    def __init__(self, lines: DecodedLines, dialect: Dialect, format_name: str) -> None:
        self.lines = lines
        self.header: list[str] = []
        self.form: dict[str, Any] = {"format": format_name, "encoding": lines.encoding}
        self.doubt: str | None = None
        self.blank_rows = 0
        self.malformed = MalformedRows(dialect.sets_aside)
        self._dialect = dialect
        # Whether Spark's reader, which splits files at any line end, finds the same rows.
        self._suits_spark = True

    def __iter__(self) -> Iterator[list[str]]:
        raise NotImplementedError

    def findings(self) -> dict[str, Any]:
        """Read all the rows, and say what was found in a form that suits JSON."""
        return self.findings_so_far(sum(1 for _ in self))

    def findings_so_far(self, rows: int) -> dict[str, Any]:
        if self.lines.is_really_utf8:
            self.doubt = (
                f"it looks like UTF-8 but is read as {self.lines.encoding}, which garbles its "
                f"accents. Pass {self._dialect.flag('encoding')} utf-8."
            )
        suits_spark = self._suits_spark and not self.malformed.rows
        return {
            "header": self.header,
            "form": self.form,
            "doubt": self.doubt,
            "rows": rows,
            "blank_rows": self.blank_rows,
            "set_aside": self.malformed.rows,
            "spark_charset": self.lines.spark_charset if suits_spark else None,
        }
