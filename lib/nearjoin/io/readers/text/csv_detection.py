"""Tell a CSV file's delimiter and the line of its header from its first lines.

csv.Sniffer is of no use here: it takes letters for delimiters, fails on a title, and never doubts.
"""

import csv
import re
from contextlib import suppress
from typing import NamedTuple

from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.faults import MalformedFileError
from nearjoin.io.readers.headers import SAMPLED_ROWS, SampledRow, doubt_about, find_header
from nearjoin.io.readers.text.decoding import BLANKS

_DELIMITERS = ",;\t|"
_GOOD_FIT = 0.6


class Layout(NamedTuple):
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


def detect_layout(lines: list[str], dialect: Dialect, usual: str) -> Layout:
    """`usual` is the delimiter that the file's name suggests."""
    hint = re.fullmatch(r'"?sep=([^"\\\r\n\0])"?\s*', lines[0]) if lines else None
    start = max(dialect.header_row or 1, 2 if hint else 1)
    given = dialect.delimiter or (hint[1] if hint else None)
    trials = []
    for delimiter in [given] if given else dict.fromkeys(usual + _DELIMITERS):
        if rows := sample_rows(lines, delimiter, start):
            at = find_header(rows) if dialect.header_row is None else 0
            # One column of lists, such as "a|b", is ragged where a table under a title is not.
            if at and _trial(delimiter, rows[at:]).fit < _GOOD_FIT and delimiter != usual:
                at = 0
            trials.append(_trial(delimiter, rows[at:]))
    if not trials:
        return Layout(given or usual, start)
    tables = [trial for trial in trials if trial.width > 1] or trials[:1]
    best = max(tables, key=lambda trial: (trial.fit, -trial.header.line))
    header_flag, flag = dialect.flag("header-row"), dialect.flag("delimiter")
    doubt = doubt_about(best.header.cells, header_flag) if dialect.header_row is None else None
    for rival in tables:
        if rival is not best and (rival.fit, rival.header.line) == (best.fit, best.header.line):
            cause = f"both {best.delimiter!r} and {rival.delimiter!r} divide it into columns"
            doubt = f"{cause}. Say which is the delimiter with {flag}."
            if best.delimiter != usual or best.width < rival.width:
                raise MalformedFileError(best.header.line, doubt)
    if best.width == 1 and not given:
        for delimiter in _DELIMITERS.replace(usual, ""):
            below = sample_rows(lines, delimiter, best.header.line + 1)
            if len(below) > 1 and len(below[0].cells) > 1 and _trial(delimiter, below).fit == 1:
                doubt = (
                    f"it is read as one column, though every row holds {delimiter!r}. If its "
                    f"first line is a title, pass {header_flag} {below[0].line}."
                )
    return Layout(best.delimiter, best.header.line, doubt)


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
