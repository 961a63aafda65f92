"""The bytes of a result's Parquet, CSV or JSON Lines file, in the user's own types."""

from base64 import b64encode
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from nearjoin.engines.base import Writing
from nearjoin.read import wide_integers
from nearjoin.read.annotations import AnnotatingStream, annotations_of, arrow_note, wide_columns
from nearjoin.read.own_columns import restored, without_notes
from nearjoin.read.parquet_files import ARROW_SCHEMA, with_columns
from nearjoin.read.plain_types import convert, leaves_of, with_types, without_view
from nearjoin.steps.chunks import chunks_of

SUFFIXES = {"parquet": "snappy.parquet", "csv": "csv", "json": "json"}
_GROUP_BYTES = 16 << 20
_REPEATING = (pa.string(), pa.large_string(), pa.string_view(), pa.float64())


def write_contents(
    stream: Any, batches: Iterable[pa.RecordBatch], own: pa.Schema, how: Writing
) -> Iterator[int]:
    """Write as the batches come, and after each piece of the file give its number of rows."""
    if how.format == "parquet":
        yield from _write_parquet(stream, batches, own, is_plain=how.rows_a_file is not None)
        return
    from nearjoin.engines.text_output import write_lines

    yield from write_lines(stream, batches, own, how)


def by_file(
    batches: Iterable[pa.RecordBatch], most: int | None
) -> Iterator[Iterator[pa.RecordBatch]]:
    """The rows of each file, of which none is empty or has more than `most`."""

    def numbered(limit: int) -> Iterator[tuple[int, pa.RecordBatch]]:
        rows = 0
        for batch in batches:
            rest = batch
            while len(piece := rest[: limit - rows % limit]):
                yield rows // limit, piece
                rows, rest = rows + len(piece), rest[len(piece) :]

    for _, pieces in groupby(numbered(most or 1 << 62), lambda each: each[0]):
        yield (piece for _, piece in pieces)


def _stored_leaves(schema: pa.Schema) -> pq.ParquetSchema:
    pq.write_metadata(schema, footer := pa.BufferOutputStream())
    return pq.read_metadata(pa.BufferReader(footer.getvalue())).schema


def _quick_to_read(schema: pa.Schema) -> dict[str, Any]:
    """Each batch reads all of a state. Its integers shrink as differences, and hashes never do."""
    columns = _stored_leaves(schema)
    integers = [each.path for each in columns if each.physical_type in ("INT32", "INT64")]
    texts = [each.path for each in columns if each.logical_type.type == "STRING"]
    return {
        "use_dictionary": False,
        "column_encoding": dict.fromkeys(integers, "DELTA_BINARY_PACKED"),
        "compression": dict.fromkeys(texts, "snappy"),
    }


def _write_parquet(
    stream: Any, batches: Iterable[pa.RecordBatch], own: pa.Schema, *, is_plain: bool
) -> Iterator[int]:
    # Parquet has no run-end encoded type.
    kinds = (k.value_type if pa.types.is_run_end_encoded(k) else k for k in own.types)
    own = pa.schema(map(pa.Field.with_type, own, kinds), own.metadata)
    schema = without_notes(own)
    # Integers are mostly ids, for which a dictionary takes long and saves little.
    repeating = (f.name for f in schema if f.type in _REPEATING or pa.types.is_dictionary(f.type))
    options: dict[str, Any] = (
        _quick_to_read(schema) if is_plain else {"use_dictionary": list(repeating)}
    )
    options["write_page_checksum"] = True
    wide = wide_columns(own)
    stored = (f.with_type(wide_integers.STORED) if f.name in wide else f for f in schema)
    schema = pa.schema(stored, schema.metadata)
    # The writer cannot cut up views inside other types. The footer still says that they are views.
    nested = ((f, with_types(f.type, without_view)) for f in schema if f.type.num_fields)
    solid = {field.name: kind for field, kind in nested if kind != field.type}
    written = pa.schema((f.with_type(solid.get(f.name, f.type)) for f in schema), schema.metadata)

    def as_written(rows: pa.RecordBatch) -> pa.RecordBatch:
        rows = restored(rows, own)
        rows = with_columns(rows, {n: convert(rows[n], kind) for n, kind in solid.items()})
        return with_columns(rows, {n: wide_integers.as_stored(rows[n], wide[n]) for n in wide})

    annotations = [each for field in own for each in annotations_of(field)]
    # Older versions of pyarrow say of every time of day that it is in UTC.
    has_times = any(pa.types.is_time(leaf) for kind in own.types for leaf in leaves_of(kind))
    edited = AnnotatingStream(stream) if has_times or any(annotations) else None
    note = arrow_note(schema, annotations)
    if solid and not note:
        note = b64encode(schema.serialize())
    with pq.ParquetWriter(edited or stream, written, store_schema=not note, **options) as file:
        if note:
            file.add_key_value_metadata({**(schema.metadata or {}), ARROW_SCHEMA: note})
        chunk = None
        for chunk in chunks_of(batches, _GROUP_BYTES):
            is_own = chunk.schema.equals(written)
            whole = chunk.to_batches() if is_own else chunk.combine_chunks().to_batches()
            file.write_table(pa.Table.from_batches(map(as_written, whole), written))
            yield len(chunk)
        if chunk is None:  # pyarrow 18 fails on a file with no row group.
            file.write_table(pa.Table.from_batches([], written))
        if edited:
            edited.hold()
    if edited:
        edited.finish(_stored_leaves(schema), annotations)
