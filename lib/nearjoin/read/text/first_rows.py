"""The start of a local text file, before an engine runs."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import cast

from nearjoin.read.dialect import Dialect
from nearjoin.read.input_formats import TEXT_FORMATS, Format
from nearjoin.read.sources import Source


def check_start(source: Source, dialect: Dialect) -> None:
    """Refuse at once what detection would refuse after the engine has started."""
    if source.files and source.format in TEXT_FORMATS:
        with _rows_of_first_file(source, dialect):
            pass


def first_cells(source: Source, dialect: Dialect) -> list[str]:
    with _rows_of_first_file(source, dialect) as rows:
        return next(iter(rows), [])


@contextmanager
def _rows_of_first_file(source: Source, dialect: Dialect) -> Iterator[Iterable[list[str]]]:
    """The parsers are imported here, as a job on other formats needs none of them."""
    from nearjoin.read.text.files import chunks_in
    from nearjoin.read.text.parsers import open_records

    with chunks_in(str(source.files[0])) as chunks:
        yield open_records(chunks, dialect, cast(Format, source.format))
