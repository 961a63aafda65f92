"""The start of a local text file, before an engine runs."""

from typing import cast

from nearjoin.read.dialect import Dialect
from nearjoin.read.input_formats import TEXT_FORMATS, Format
from nearjoin.read.sources import Source
from nearjoin.read.text.files import chunks_in
from nearjoin.read.text.parsers import open_records


def check_start(source: Source, dialect: Dialect) -> None:
    """Refuse at once what detection would refuse after the engine has started."""
    if source.files and source.format in TEXT_FORMATS:
        with chunks_in(str(source.files[0])) as chunks:
            open_records(chunks, dialect, source.format)


def first_cells(source: Source, dialect: Dialect) -> list[str]:
    with chunks_in(str(source.files[0])) as chunks:
        return next(iter(open_records(chunks, dialect, cast(Format, source.format))), [])
