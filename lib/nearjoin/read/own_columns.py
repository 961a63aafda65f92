"""A user's columns as they came: a schema with notes, and the way back to it from plain types."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.read.plain_types import convert

# The one column of a JSON file's rows, with the text of each object.
OBJECT_TEXT = "__nearjoin_object"
# Notes in a field's metadata. A dictionary's values, in their order and used or not:
_CATEGORIES = b"nearjoin.categories"
# The column comes from folders' names. The note is the type that Spark would have read them as.
FROM_FOLDERS = b"nearjoin.folders"
# What Parquet says of the column's leaves and Arrow's types cannot: see `annotations.py`.
ANNOTATIONS = b"nearjoin.annotations"
COLLATION = b"nearjoin.collation"
# The column holds Parquet's INT96 times, which Spark reads as microseconds.
INT96 = b"nearjoin.int96"
# Of a key of JSON, a JSON list of the paths below it that hold fractions, as doubles or as text.
FRACTIONS = b"nearjoin.fractions"
# A workbook's column has numbers that Python would give an exponent.
WRITTEN_OUT = b"nearjoin.written_out"


def with_note(field: pa.Field, key: bytes, note: bytes | str) -> pa.Field:
    return field.with_metadata({**(field.metadata or {}), key: note})


def note_of(field: pa.Field, key: bytes) -> bytes | None:
    note: bytes | None = (field.metadata or {}).get(key)
    return note


def with_categories(field: pa.Field, dictionaries: Iterable[pa.Array]) -> pa.Field:
    kind = field.type
    values = pc.unique(pa.chunked_array([convert(each, kind.value_type) for each in dictionaries]))
    if len(values) >= 1 << kind.index_type.bit_width - 1:
        field = field.with_type(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))
    return with_note(field, _CATEGORIES, pa.record_batch({"": values}).serialize().to_pybytes())


def categories_of(field: pa.Field) -> pa.Array | None:
    if (note := note_of(field, _CATEGORIES)) is None:
        return None
    schema = pa.schema({"": field.type.value_type})
    return pa.ipc.read_record_batch(pa.py_buffer(note), schema)[0]


def without_notes(schema: pa.Schema) -> pa.Schema:
    def bare(field: pa.Field) -> pa.Field:
        notes = (field.metadata or {}).items()
        return field.with_metadata({k: v for k, v in notes if not k.startswith(b"nearjoin.")})

    return pa.schema(map(bare, schema), schema.metadata)


def restored(rows: pa.RecordBatch, own: pa.Schema) -> pa.RecordBatch:
    """Plain rows in their own types. Columns that they lack are in their OBJECT_TEXT."""
    columns = dict(zip(rows.schema.names, rows.columns, strict=True))
    if lacking := [field for field in own if field.name not in columns]:
        from nearjoin.read.json_values import parse_objects

        parsed = parse_objects(columns[OBJECT_TEXT], pa.schema(lacking))
        columns |= zip(parsed.schema.names, parsed.columns, strict=True)
    return pa.record_batch([_as_own(columns[field.name], field) for field in own], names=own.names)


def _as_own(values: pa.Array, field: pa.Field) -> pa.Array:
    if (known := categories_of(field)) is None:
        return convert(values, field.type)
    values = convert(values, known.type)
    known = pc.unique(pa.chunked_array([known, values.drop_null()]))
    indices = pc.index_in(values, known).cast(field.type.index_type)
    return pa.DictionaryArray.from_arrays(indices, known, ordered=field.type.ordered)
