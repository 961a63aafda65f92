"""What the check of a piece finds, and what the pieces of a file add up to."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import MalformedFileError, MalformedRow, MalformedRows
from nearjoin.read.file_findings import FileFindings
from nearjoin.read.headers import doubt_about_ends
from nearjoin.read.text.decoding import Seen
from nearjoin.read.text.json_shapes import Shape, merged_rows
from nearjoin.read.text.layout import CSV, JSON_ARRAY, Layout
from nearjoin.read.text.pieces import Cursor


@dataclass
class PieceFindings:
    """Lines count from the start of the piece's first record."""

    end: Cursor | None = None  # None after a fault
    fault: MalformedFileError | None = None
    is_void: bool = False  # whether a guess met a fault, so that only `end` is of use
    line_count: int = 0  # before the record that `end` holds
    byte_count: int = 0
    blank_rows: int = 0
    set_aside: list[MalformedRow] = field(default_factory=list)
    seen: Seen = Seen.NOTHING
    # Whether Spark's reader, which splits files at any line end, finds the same rows.
    suits_spark: bool = True
    first_row: list[str] = field(default_factory=list)
    last_row: list[str] = field(default_factory=list)
    shape: Shape = None
    joins_rows: bool = False  # whether quotes made one row of lines that each look like a row


def file_findings(
    uri: str, layout: Layout, pieces: Sequence[PieceFindings], dialect: Dialect
) -> FileFindings:
    """The file's first fault is raised, at its line in the file."""
    malformed, lines_before = MalformedRows(dialect.sets_aside), 0
    for piece in pieces:
        if (fault := piece.fault) is not None:
            raise MalformedFileError(lines_before + fault.line, fault.cause_and_remedy)
        for row in piece.set_aside:
            malformed.add(row._replace(line=lines_before + row.line))
        lines_before += piece.line_count
    seen = reduce(or_, (piece.seen for piece in pieces))
    suits_spark = all(piece.suits_spark for piece in pieces) and not malformed.rows
    return FileFindings(
        uri,
        list(layout.header),
        layout.form,
        _doubt(layout, pieces, seen, dialect),
        sum(piece.blank_rows for piece in pieces),
        malformed.rows,
        shape=reduce(merged_rows, (piece.shape for piece in pieces), {}),
        spark_charset=_spark_charset(layout, seen) if suits_spark else None,
    )


def _doubt(
    layout: Layout, pieces: Sequence[PieceFindings], seen: Seen, dialect: Dialect
) -> str | None:
    # Any UTF-8 decodes under a code page, but real text in a code page is hardly ever valid UTF-8.
    if Seen.UTF8_SEQUENCE in seen and Seen.INVALID_UTF8 not in seen:
        return (
            f"it looks like UTF-8 but is read as {layout.encoding}, which garbles its "
            f"accents. Pass {dialect.flag('encoding')} utf-8."
        )
    if dialect.quoting is None and any(piece.joins_rows for piece in pieces):
        return (
            "quotes join lines that each look like a row. If they are only text, pass "
            f"--no-{dialect.flag('quoting').lstrip('-')}."
        )
    filled = [piece for piece in pieces if piece.first_row]
    if layout.doubt or not filled:
        return layout.doubt
    return doubt_about_ends(filled[0].first_row, filled[-1].last_row)


def _spark_charset(layout: Layout, seen: Seen) -> str | None:
    """The name under which Spark's own reader gives the same rows, if it does."""
    if Seen.NUL in seen or layout.format == JSON_ARRAY:
        return None
    if layout.format == CSV:
        starts_with_header = layout.header_row == layout.lines_above == 1
        is_standard = layout.is_quoted and not layout.is_padded
        if not (starts_with_header and is_standard and len(layout.header) > 1):
            return None
        if layout.encoding == "iso8859-1" or (
            layout.encoding == "cp1252" and Seen.BEYOND_LATIN_1 not in seen
        ):
            return "ISO-8859-1"
    return "UTF-8" if layout.encoding == "utf-8" else None
