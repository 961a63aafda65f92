"""One schema for the columnar files of an input, whose columns and types may differ."""

import json
from collections.abc import Sequence
from contextlib import suppress

import pyarrow as pa
from pyarrow import types

from nearjoin.errors import InputError
from nearjoin.read.columnar import ColumnarFile
from nearjoin.read.own_columns import ANNOTATIONS, INT96, note_of, with_categories, with_note
from nearjoin.read.plain_types import types_in

# A file's metadata that stays true when rows are dropped and columns are added.
_LASTING_NOTES = (b"pandas", b"geo", b"huggingface")


def common_schema(files: Sequence[ColumnarFile]) -> tuple[pa.Schema, list[dict[str, str]]]:
    """Every file's columns, in types that hold all their values, and what each file calls them."""
    fields: dict[str, pa.Field] = {}
    first: dict[str, str] = {}
    names: list[dict[str, str]] = []
    for file in files:
        by_lower_case = {name.lower(): name for name in fields.keys() - file.schema.names}
        names.append({})
        for field in file.schema:
            name = field.name if field.name in fields else None
            name = name or by_lower_case.pop(field.name.lower(), field.name)
            known = fields.setdefault(name, field.with_nullable(True))
            first.setdefault(name, file.name)
            if (wider := _wider(known.type, field.type)) is None:
                raise InputError(
                    f"Column {name!r} is {known.type} in {first[name]}, but {field.type} in "
                    f"{file.name}. Write the files of one table with one type for it."
                )
            if wider != known.type:
                fields[name] = pa.field(name, wider, metadata=field.metadata)
            # Such a note stays if all the files that have values agree on it and on the type.
            for key in (ANNOTATIONS, INT96):
                given = {(f.type, note_of(f, key) or b"") for f in (known, field)}
                if len(given - {(pa.null(), b"")}) > 1 and any(note for _, note in given):
                    fields[name] = with_note(fields[name], key, "")
            names[-1][name] = field.name
    for name, field in fields.items():
        own = (f.dictionaries.get(n.get(name, ""), ()) for f, n in zip(files, names, strict=True))
        if types.is_dictionary(field.type) and (found := [d for each in own for d in each]):
            fields[name] = with_categories(field, found)
    notes = {k: v for k, v in (files[0].schema.metadata or {}).items() if k in _LASTING_NOTES}
    widened = {f.name for f in files[0].schema if f.type != fields[f.name].type}
    if widened and b"pandas" in notes:
        notes[b"pandas"] = _without_types(notes[b"pandas"], widened)
    return pa.schema(fields.values(), notes or None), names


def _without_types(note: bytes, names: set[str]) -> bytes:
    """pandas would force these columns back into the first file's types."""
    with suppress(ValueError, LookupError, TypeError):
        described = json.loads(note)
        for column in described["columns"]:
            if column["field_name"] in names and column["pandas_type"] != "categorical":
                column |= {"numpy_type": "object", "pandas_type": "object"}
        return json.dumps(described).encode()
    return note


def _wider(one: pa.DataType, other: pa.DataType) -> pa.DataType | None:
    if one == other:
        return one
    kinds = [one, other]
    if not all(types.is_dictionary(kind) or types.is_null(kind) for kind in kinds):
        kinds = [kind.value_type if types.is_dictionary(kind) else kind for kind in kinds]
    if all(types.is_timestamp(kind) and kind.tz for kind in kinds):
        kinds = [pa.timestamp(kind.unit, kinds[0].tz) for kind in kinds]
    try:
        schemas = [pa.schema({"": kind}) for kind in kinds]
        wider = pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return None
    if types.is_decimal(wider) and any(map(types.is_integer, kinds)):  # Arrow is a digit short.
        digits = wider.precision + 1
        return (pa.decimal128 if digits <= 38 else pa.decimal256)(min(digits, 76), wider.scale)
    own, *given = (sum(types.is_decimal(k) for k, _ in types_in(each)) for each in (wider, *kinds))
    return None if own < max(given) else wider  # A decimal would be rounded to a float.
