"""What the reading of one text file or sheet found, and the header that an input's files share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from nearjoin.errors import InputError
from nearjoin.read.faults import MalformedRow
from nearjoin.storage.locations import display_name


class FileFindings(NamedTuple):
    file: str  # a URI
    header: list[str]
    form: dict[str, Any]  # its format and dialect, as run.json has them
    doubt: str | None  # a warning about what was detected
    blank_rows: int
    set_aside: Sequence[MalformedRow] = ()
    is_cut: bool = False  # whether a preview has read only its start
    shape: Any = None  # of its JSON objects
    spark_charset: str | None = None  # set if Spark's own reader gives the same rows


def common_header(label: str, findings: list[FileFindings]) -> list[str]:
    """The first file's spelling and order of the columns that all have."""
    headed = [found for found in findings if found.header]
    if not headed:
        raise InputError(f"{label} is empty. A table needs at least its header.")
    header = headed[0].header
    for found in headed:
        if differing := set(map(str.lower, found.header)) ^ set(map(str.lower, header)):
            raise InputError(
                f"{display_name(found.file)} has another header than "
                f"{display_name(headed[0].file)}: only one has {min(differing)[:60]!r}. "
                "Give the files of one table the same columns."
            )
    return header


def places_of(header: Sequence[str], own: Sequence[str]) -> list[int]:
    """Where a file with its `own` order has each column of the table."""
    places = {name.lower(): place for place, name in enumerate(own or header)}
    return [places[name.lower()] for name in header]
