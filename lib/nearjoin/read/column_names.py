"""Look up a column, or a field of a struct, by the name that a user typed."""

import unicodedata
from collections.abc import Iterable, Sequence

import pyarrow as pa

from nearjoin.errors import InputError, suggest
from nearjoin.options import TypedNames


class MissingColumnError(InputError):
    """For an option that any one of the tables may satisfy."""


def find_column(columns: list[str], name: str, option: str, label: str) -> str:
    """The column that `name` means. Case, and then spaces at the ends, matter only if they must."""
    alike = _alike(columns, name)
    if len(alike) > 1:
        raise InputError(f"{label} has {len(alike)} columns named {name!r}. Rename all but one.")
    if not alike:
        remedy = suggest(name, columns)
        raise MissingColumnError(f"{label} has no column {name!r} for {option}. {remedy}")
    return alike[0]


def find_path(
    columns: list[str], schema: pa.Schema, name: str, option: str, label: str
) -> list[pa.Field]:
    """A column, and then the fields in it that dots lead to. A whole name wins over a path."""
    for start in () if _alike(columns, name) else _starts_of(name):
        if _alike(columns, start):
            outer = schema.field(find_column(columns, start, option, label))
            if pa.types.is_struct(outer.type):
                inner, rest = pa.schema(outer.type), name[len(start) + 1 :]
                where = f"Column {outer.name!r} of {label}"
                return [outer, *find_path(inner.names, inner, rest, option, where)]
    return [schema.field(find_column(columns, name, option, label))]


def regrouped(columns: list[str], names: Sequence[str]) -> list[str]:
    """Typed names, less the cuts at commas that belong to a column's name."""
    if not isinstance(names, TypedNames):
        return list(names)
    pieces, whole = names.text.split(","), []
    while pieces:
        ends = (n for n in range(len(pieces), 1, -1) if _alike(columns, ",".join(pieces[:n])))
        end = next(ends, 1)
        whole.append(",".join(pieces[:end]).strip())
        del pieces[:end]
    return whole


def columns_besides(columns: list[str], names: Iterable[str]) -> list[str]:
    """The columns that none of `names` could mean, or lead into."""
    starts = (start for name in names for start in (name, *_starts_of(name)))
    meant = {form for name in starts for form in (name.casefold(), _plain(name))}
    return [other for other in columns if meant.isdisjoint((other.casefold(), _plain(other)))]


def _starts_of(name: str) -> list[str]:
    return [name[:place] for place in reversed(range(len(name))) if name[place] == "."]


def _alike(columns: list[str], name: str) -> list[str]:
    alike = [other for other in columns if other.casefold() == name.casefold()]
    return alike or [other for other in columns if _plain(other) == _plain(name)]


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()
