"""Put an apostrophe before text that a spreadsheet would take for a formula."""

import re
from collections.abc import Iterable

import pyarrow as pa

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import Expr, col, join_texts, lit, text, when

# Text that only looks guarded is guarded too, so that the guard can always be undone.
_FORMULA = "^'*(?:[\t\r\n]| *[-=+@\uff1d\uff0b\uff0d\uff20])"
_NUMBER = r" *[+-](?:[0-9][0-9.,]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)? *"
# Users join on ids, so those such as @ann and -x9_Q stay: without brackets they can call nothing.
_INERT_ID = r"[-+@][A-Za-z0-9_.@ -]*"
_OWN_IDS = ("id", "left_id", "right_id", "cluster_id", "survivor_id", "match_id", "merged_id")


def guard_formulas(table: Table, id_columns: Iterable[str]) -> Table:
    """Guard the text cells and the column names. `id_columns` are the inputs' own."""
    ids = {name.casefold() for name in (*_OWN_IDS, *id_columns)}
    cells = {
        _guarded_name(field.name): _guarded(field, is_id=field.name.casefold() in ids)
        for field in table.schema
    }
    return table.select(**cells)


def _guarded(field: pa.Field, *, is_id: bool) -> Expr:
    if field.type != pa.string():
        return col(field.name)
    cell, harmless = text(col(field.name)), f"{_NUMBER}|{_INERT_ID}" if is_id else _NUMBER
    is_risky = cell.matches(_FORMULA) & ~cell.matches(rf"^(?:{harmless})\z")
    return when(is_risky, join_texts("", lit("'"), cell), cell)


def _guarded_name(name: str) -> str:
    return f"'{name}" if re.match(_FORMULA, name) and not re.fullmatch(_NUMBER, name) else name
