"""Faults in a file, and the rows that are set aside for them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from nearjoin.errors import InputError

# They travel to the driver. A file with more is being read in the wrong way.
MOST_SET_ASIDE, _MOST_SET_ASIDE_CHARACTERS = 100_000, 1 << 27


class MalformedFileError(Exception):
    """A fault at a line of a file. The caller knows the file's name."""

    def __init__(self, line: int, cause_and_remedy: str) -> None:
        super().__init__(line, cause_and_remedy)
        self.line, self.cause_and_remedy = line, cause_and_remedy

    def __str__(self) -> str:
        return f"line {self.line}: {self.cause_and_remedy}"


@contextmanager
def located_in(file: object) -> Iterator[None]:
    try:
        yield
    except MalformedFileError as fault:
        raise InputError(f"{file}, {fault}") from None


class MalformedRow(NamedTuple):
    line: int
    text: str
    cause: str
    remedy: str


class MalformedRows:
    """Stops at the first malformed row of a file, or on request gathers them."""

    def __init__(self, sets_aside: bool) -> None:
        self.rows: list[MalformedRow] = []
        self._sets_aside = sets_aside
        self._characters = 0

    def add(self, row: MalformedRow) -> None:
        line, text, cause, remedy = row
        if not self._sets_aside:
            raise MalformedFileError(
                line, f"{cause}. {remedy} --set-aside FILE goes on without such rows."
            )
        self._characters += len(text)
        if len(self.rows) == MOST_SET_ASIDE or self._characters > _MOST_SET_ASIDE_CHARACTERS:
            raise MalformedFileError(line, f"{cause}, and too much is set aside already. {remedy}")
        self.rows.append(row._replace(text=text.rstrip("\r\n")))
