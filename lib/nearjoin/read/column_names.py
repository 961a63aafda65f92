"""Look up a column by the name that a user typed."""

import unicodedata
from collections.abc import Iterable

from nearjoin.errors import InputError, suggest


def find_column(columns: list[str], name: str, option: str, label: str) -> str:
    """The column that `name` means. Case, and then spaces at the ends, matter only if they must."""
    alike = [other for other in columns if other.casefold() == name.casefold()]
    alike = alike or [other for other in columns if _plain(other) == _plain(name)]
    if len(alike) > 1:
        raise InputError(f"{label} has {len(alike)} columns named {name!r}. Rename all but one.")
    if not alike:
        raise InputError(f"{label} has no column {name!r} for {option}. {suggest(name, columns)}")
    return alike[0]


def columns_besides(columns: list[str], names: Iterable[str]) -> list[str]:
    """The columns that none of `names` could mean."""
    meant = {form for name in names for form in (name.casefold(), _plain(name))}
    return [other for other in columns if meant.isdisjoint((other.casefold(), _plain(other)))]


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()
