"""Find the header among a table's first rows, and make column names of it."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from nearjoin.read.faults import MalformedFileError
from nearjoin.read.limits import MOST_COLUMNS

SAMPLED_ROWS = 200
_MOST_TITLE_ROWS = 30
_NUMBER = re.compile(r"[-+]?(\d[\d.,:/-]*|\.\d+)([eE][-+]?\d+)?")
_DIGIT = re.compile(r"\d")
_MISSING = {"na", "n/a", "nan", "null", "none", "-", "?"}
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_UNIT = re.compile(r"[$€£¥%]|\(.{1,8}\)|\[\D{1,8}\]|USD|EUR|GBP|kg|km|cm|mm")
_COMMON_NAMES = {"id", "name"}


class SampledRow(NamedTuple):
    line: int
    cells: list[str]  # trimmed, and not all empty
    follows_blank: bool
    is_prose: bool = False  # whether its commas look like those of a sentence


def find_header(rows: Sequence[SampledRow], expected: Sequence[str] = ()) -> int:
    """The header's index. It is 0 unless there is evidence, lest a row of data be lost.

    `expected` are names that the header is known to have.
    """
    widths = Counter(len(row.cells) for row in reversed(rows))
    width = max(widths, key=widths.__getitem__, default=0)
    guess = _guess_header(rows, width)
    wanted = {name.casefold() for name in expected}
    naming = [
        index
        for index, row in enumerate(rows[:_MOST_TITLE_ROWS])
        if wanted and len(row.cells) == width and wanted <= {cell.casefold() for cell in row.cells}
    ]
    if guess in naming or not naming:
        return guess
    # Further down, a cell of data may happen to say what a column is called.
    is_likely = not naming[0] or (not guess and rows[naming[0]].follows_blank)
    return naming[0] if is_likely else guess


def _guess_header(rows: Sequence[SampledRow], width: int) -> int:
    for index, row in enumerate(rows[1:_MOST_TITLE_ROWS], start=1):
        if len(row.cells) != width or width < 2 or not _could_be_names(row.cells):
            continue
        above, below = rows[:index], rows[index + 1 :]
        if below and _heads_groups(row, below[0]) and labels_columns(below[0].cells, below[1:]):
            continue
        labels = labels_columns(row.cells, below)
        if all(_is_title(other, row) for other in above) and (labels or row.follows_blank):
            return index
        # A title such as "Suppliers, March" can be as wide as the table.
        is_sentence = index == 1 and above[0].is_prose and not row.is_prose
        if (
            is_sentence
            and row.follows_blank
            and below
            and not labels_columns(above[0].cells, rows[1:])
        ):
            return index
        # Details of an export, such as "Created,2024-01-31", end in a blank row.
        gap = max((at for at in range(index + 1) if rows[at].follows_blank), default=0)
        details = all(_filled(other.cells) <= min(2, width - 1) for other in above[:gap])
        if labels and details and all(_heads_groups(other, row) for other in above[gap:]):
            return index
    return 0


def labels_columns(cells: list[str], below: Sequence[SampledRow]) -> bool:
    """Whether these cells are unlike the data below them in the way that names are."""
    if not _could_be_names(cells):
        return False
    rows = [row.cells for row in below if len(row.cells) == len(cells)]
    for position, name in enumerate(cells):
        values = [row[position] for row in rows if row[position]]
        if name.lower() in _COMMON_NAMES or (
            name and values and not _DIGIT.search(name) and all(map(_DIGIT.search, values))
        ):
            return True
    return False


def doubt_about(cells: list[str], flag: str) -> str | None:
    """Why a row that was taken for the header may not be it."""
    counts_up = [cell for cell in cells if cell] == [str(n) for n in range(_filled(cells))]
    if cells and _NUMBER.fullmatch(cells[0].strip()) and not counts_up:
        return f"its header looks like data. If it has none, pass {flag} 0."
    if len(cells) > 2 and _filled(cells) <= len(cells) / 2:
        return f"many of its columns have no name. If the header is further down, pass {flag} N."
    return None


def doubt_about_ends(first: list[str], last: list[str]) -> str | None:
    """Rows of units and of totals are kept, as they could be data, but they are pointed out."""
    units = [cell.strip() for cell in first if cell.strip()]
    if 0 < len(units) < len(first) and all(map(_UNIT.fullmatch, units)):
        return "its first row looks like units, and is read as data. If it is not, remove it."
    if "" in last and _TOTAL.fullmatch(next(filter(None, last), "").strip()):
        return "its last row looks like totals, and is read as data. If it is not, remove it."
    return None


def column_names(cells: list[str], line: int, flag: str) -> list[str]:
    if len(cells) > MOST_COLUMNS:
        raise MalformedFileError(
            line,
            f"there are {len(cells):,} columns, and at most {MOST_COLUMNS:,} can be read. "
            "Write a vector in one cell, or use Parquet or .npy.",
        )
    names = [cell.strip() or f"_c{position}" for position, cell in enumerate(cells)]
    seen = set()
    for name in names:
        if name.lower() in seen:  # Spark's column names ignore case.
            raise MalformedFileError(
                line,
                f"the header names {name[:60]!r} twice. Rename one column, or name the header's "
                f"line with {flag} (0 if there is none).",
            )
        seen.add(name.lower())
    return names


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _could_be_names(cells: list[str]) -> bool:
    names = [cell.lower() for cell in cells if cell]
    numbers = [bool(_NUMBER.fullmatch(name)) for name in names]
    years = all(re.fullmatch(r"(19|20)\d\d", name) for name in names if _NUMBER.fullmatch(name))
    return (
        len(set(names)) == len(names) >= max(2, len(cells) - 1)
        and (not any(numbers) or (years and sum(numbers) > 1))
        and _MISSING.isdisjoint(names)
    )


def _is_title(row: SampledRow, header: SampledRow) -> bool:
    is_sentence = row.is_prose and not header.is_prose and len(row.cells) != len(header.cells)
    # pandas leaves the name of its index empty, as in ",name".
    return is_sentence or (_filled(row.cells) == 1 and (bool(row.cells[0]) or len(row.cells) > 2))


def _heads_groups(row: SampledRow, header: SampledRow) -> bool:
    """The upper row of a two-row header names a group once, or over each of its columns."""
    names = [cell for cell in row.cells if cell]
    has_gaps = "" in row.cells[1:] and len(names) < _filled(header.cells)
    spans = len(row.cells) == len(header.cells) and (has_gaps or len(set(names)) < len(names))
    return spans or _is_title(row, header)
