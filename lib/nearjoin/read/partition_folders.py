"""Folders named column=value, as partitioned data sets have them."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from nearjoin.read.own_columns import FROM_FOLDERS, with_note

NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"

_WHOLE = r"0|-?[1-9][0-9]*"
# The first that fits all the values is their type. None fits 007, +7, 1.50, 1e3, or 2 beside 2.5.
_TYPES: dict[pa.DataType, tuple[str, Callable[[str], Any]]] = {
    pa.int32(): (_WHOLE, int),
    pa.int64(): (_WHOLE, int),
    pa.decimal128(38, 0): (_WHOLE, Decimal),
    pa.float64(): (r"(?=.{1,16}$)-?(0|[1-9][0-9]*)(\.0|\.[0-9]*[1-9])", float),
    pa.date32(): (r"\d{4}-\d\d-\d\d", dt.date.fromisoformat),
    pa.timestamp("us", "UTC"): (
        r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d)?)?",
        lambda text: dt.datetime.fromisoformat(text).astimezone(),
    ),
}


class FolderColumn(NamedTuple):
    field: pa.Field
    key: str  # as the folders spell it
    values: pa.Array  # for each file


def folder_columns(
    files: Sequence[str], roots: Sequence[str], taken: Iterable[str], *, typed: bool = False
) -> list[FolderColumn]:
    """What the folders between a root and each file say, unless the files have such a column."""
    named, used = [_named_folders(file, roots) for file in files], set(map(str.lower, taken))
    columns = []
    for key in dict.fromkeys(key for each in named for key in each):
        if (name := unquote(key)).lower() not in used:
            used.add(name.lower())
            texts = [
                next((t for k, t in each.items() if k.lower() == key.lower()), None)
                for each in named
            ]
            values = _typed(texts) if typed else pa.array(texts, pa.string())
            note = _type_on_spark(texts) if typed else ""
            field = with_note(pa.field(name, values.type), FROM_FOLDERS, note)
            columns.append(FolderColumn(field, key, values))
    return columns


def constants_of(columns: Iterable[FolderColumn], file: int) -> dict[str, pa.Scalar]:
    return {column.field.name: column.values[file] for column in columns}


def _named_folders(file: str, roots: Sequence[str]) -> dict[str, str | None]:
    for root in roots:
        plain = re.sub(r"^file:/+", "/", re.sub(r"\\(.)", r"\1", root)).rstrip("/")
        if file.startswith(f"{plain}/"):
            named = re.findall(r"/([^/=]+)=([^/]*)(?=/)", file.removeprefix(plain))
            return {k: None if text in ("", NULL_PARTITION) else unquote(text) for k, text in named}
    return {}


def _typed(texts: list[str | None]) -> pa.Array:
    distinct = set(filter(None, texts))
    for kind, (pattern, parse) in _TYPES.items() if distinct else ():
        if all(re.fullmatch(pattern, text, re.ASCII) for text in distinct):
            with suppress(ValueError, OverflowError):
                values = {text: parse(text) for text in distinct}
                if len(set(values.values())) == len(distinct):
                    digits = max(len(text.lstrip("-")) for text in distinct)
                    exact = pa.decimal128(digits, 0) if parse is Decimal else kind
                    return pa.array([text and values[text] for text in texts], exact)
    return pa.array(texts, pa.string())


def _type_on_spark(texts: list[str | None]) -> str:
    """The oldest states hold values of folders as this type spells them."""
    kinds = {"int32": r"[-+]?0*[0-9]{1,9}", "int64": r"[-+]?0*[0-9]{1,18}"}
    kinds["double"] = r"[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?"
    fitting = (k for k, form in kinds.items() if all(re.fullmatch(form, t or "0") for t in texts))
    return next(fitting, "")
