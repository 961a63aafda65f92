"""Tell a CSV file's delimiter and the line of its header from its first lines.

CleverCSV chooses among delimiters. It does not know of headers, so left alone it takes the commas
of a vector or the bars of a list for the delimiter, and it never doubts. Hence it is offered only
those that divide a header and about as many rows as any other, and a tie is not left to it.
"""

import csv
import re
from contextlib import suppress
from typing import NamedTuple

from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import MalformedFileError
from nearjoin.read.headers import SAMPLED_ROWS, SampledRow, doubt_about, find_header
from nearjoin.read.text.decoding import BLANKS

_DELIMITERS = ",;\t|"
_GOOD_FIT, _CLOSE_FIT = 0.6, 0.25
_JUDGED_CHARACTERS = 1 << 14  # CleverCSV is slow on long samples.


class Division(NamedTuple):
    delimiter: str
    first_line: int  # of the header, or of the rows if there is none
    doubt: str | None = None


class _Trial(NamedTuple):
    delimiter: str
    header: SampledRow
    fit: float  # the share of the rows below that are as wide as the header

    @property
    def width(self) -> int:
        return len(self.header.cells)

    @property
    def rank(self) -> tuple[float, int]:
        """An earlier header loses fewer rows."""
        return self.fit, -self.header.line


def detect_division(lines: list[str], dialect: Dialect, usual: str) -> Division:
    """`usual` is the delimiter that the file's name suggests."""
    hint = re.fullmatch(r'"?sep=([^"\\\r\n\0])"?\s*', lines[0]) if lines else None
    start = max(dialect.header_row or 1, 2 if hint else 1)
    given = dialect.delimiter or (hint[1] if hint else None)
    lines = [line.replace('"', "'") for line in lines] if dialect.quoting is False else lines
    trials = []
    for delimiter in [given] if given else dict.fromkeys(usual + _DELIMITERS):
        if rows := sample_rows(lines, delimiter, start):
            at = find_header(rows, dialect.expected) if dialect.header_row is None else 0
            # One column of lists, such as "a|b", is ragged where a table under a title is not.
            if at and _trial(delimiter, rows[at:]).fit < _GOOD_FIT and delimiter != usual:
                at = 0
            trials.append(_trial(delimiter, rows[at:]))
    if not trials:
        return Division(given or usual, start)
    tables = [trial for trial in trials if trial.width > 1] or trials[:1]
    best = _most_consistent(tables, lines[start - 1 :])
    doubt = _doubt_about_rivals(best, tables, usual, dialect.flag("delimiter"))
    if best.width == 1 and not given:
        doubt = _doubt_about_one_column(best, lines, dialect.flag("header-row"))
    if dialect.header_row is None:
        doubt = doubt or doubt_about(best.header.cells, dialect.flag("header-row"))
    return Division(best.delimiter, best.header.line, doubt)


def sample_rows(lines: list[str], delimiter: str, start: int = 1) -> list[SampledRow]:
    """The first rows from line `start` on. Faults are left for the strict parser to locate."""
    reader = csv.reader(lines[start - 1 :], delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows: list[SampledRow] = []
    line, follows_blank = start, False
    with suppress(csv.Error):
        for cells in reader:
            blank = not "".join(cells).strip(BLANKS)
            if not blank:
                text = lines[line - 1]
                is_prose = 0 < text.count(f"{delimiter} ") == text.count(delimiter)
                trimmed = [cell.strip() for cell in cells]
                rows.append(SampledRow(line, trimmed, follows_blank and bool(rows), is_prose))
            if len(rows) == SAMPLED_ROWS:
                break
            line, follows_blank = start + reader.line_num, blank
    return rows


def _trial(delimiter: str, rows: list[SampledRow]) -> _Trial:
    fitting = [len(row.cells) == len(rows[0].cells) for row in rows[1:]]
    return _Trial(delimiter, rows[0], sum(fitting) / len(fitting) if fitting else 1.0)


def _most_consistent(tables: list[_Trial], lines: list[str]) -> _Trial:
    best = max(tables, key=lambda trial: trial.rank)
    close = {t.delimiter: t for t in tables if t.fit >= max(best.fit - _CLOSE_FIT, _GOOD_FIT)}
    if best.fit == 1 or len({trial.rank for trial in close.values()}) < 2:
        return best
    from clevercsv import Detector  # It takes a while to load.

    sample = "".join(lines[:SAMPLED_ROWS])[:_JUDGED_CHARACTERS]
    found = Detector().detect(sample.replace("\0", ""), list(close))  # It refuses NUL.
    return close.get(found.delimiter or "", best) if found else best


def _doubt_about_rivals(best: _Trial, tables: list[_Trial], usual: str, flag: str) -> str | None:
    """A tie is refused, unless the file's name settles it."""
    doubt = None
    for rival in tables:
        if rival is not best and rival.rank == best.rank:
            cause = f"both {best.delimiter!r} and {rival.delimiter!r} divide it into columns"
            doubt = f"{cause}. Say which is the delimiter with {flag}."
            if best.delimiter != usual or best.width < rival.width:
                raise MalformedFileError(best.header.line, doubt)
    return doubt


def _doubt_about_one_column(best: _Trial, lines: list[str], flag: str) -> str | None:
    for delimiter in _DELIMITERS.replace(best.delimiter, ""):
        below = sample_rows(lines, delimiter, best.header.line + 1)
        if len(below) > 1 and len(below[0].cells) > 1 and _trial(delimiter, below).fit == 1:
            return (
                f"it is read as one column, though every row holds {delimiter!r}. If its "
                f"first line is a title, pass {flag} {below[0].line}."
            )
    return None
