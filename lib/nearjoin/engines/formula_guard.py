"""Put an apostrophe before text that a spreadsheet would take for a formula."""

import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.read.plain_types import convert, plain_type, travels_as_text

# Text that only looks guarded is guarded too, so that the guard can always be undone.
_FORMULA = "^'*(?:[\t\r\n]| *[-=+@\uff1d\uff0b\uff0d\uff20])"
_NUMBER = r" *[+-](?:[0-9][0-9.,]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)? *"
# Users join on ids, so those such as @ann and -x9_Q stay: without brackets they can call nothing.
_INERT_ID = r"[-+@][A-Za-z0-9_.@ -]*"
_OWN_IDS = ("id", "left_id", "right_id", "cluster_id", "survivor_id", "match_id", "merged_id")


def guard_formulas(rows: pa.RecordBatch, id_columns: Iterable[str]) -> pa.RecordBatch:
    """Guard the text cells. `id_columns` are the inputs' own."""
    ids, names = {name.casefold() for name in (*_OWN_IDS, *id_columns)}, rows.schema.names
    columns = zip(names, rows.columns, strict=True)
    cells = [_guarded(values, is_id=name.casefold() in ids) for name, values in columns]
    return pa.record_batch(cells, names)


def guarded_name(name: str) -> str:
    return f"'{name}" if re.match(_FORMULA, name) and not re.fullmatch(_NUMBER, name) else name


def _guarded(values: pa.Array, *, is_id: bool) -> pa.Array:
    if plain_type(values.type) != pa.string() or travels_as_text(values.type):
        return values
    cells, harmless = convert(values, pa.string()), f"{_NUMBER}|{_INERT_ID}" if is_id else _NUMBER
    is_harmless = pc.match_substring_regex(cells, rf"^(?:{harmless})\z")
    is_risky = pc.and_not(pc.match_substring_regex(cells, _FORMULA), is_harmless)
    return pc.if_else(is_risky, pc.binary_join_element_wise("'", cells, ""), cells)
