"""Rows as lines of CSV or JSON, with the values that Spark's writers give them."""

import json
import re
from base64 import b64encode
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from nearjoin.engines.base import Writing
from nearjoin.engines.formula_guard import guard_formulas, guarded_name
from nearjoin.engines.spelling import join_spelled, spell, spell_durations
from nearjoin.errors import InputError
from nearjoin.read.own_columns import FROM_FOLDERS, OBJECT_TEXT, note_of, restored
from nearjoin.read.plain_types import convert, plain_type
from nearjoin.records.ragged import bytes_of

NOT_UTF8 = "has text that is not UTF-8."


def write_lines(
    stream: Any, batches: Iterable[pa.RecordBatch], own: pa.Schema, how: Writing
) -> Iterator[int]:
    """After each batch, give its number of rows."""
    if how.format == "csv":
        names = own.names if how.guarded_ids is None else [*map(guarded_name, own.names)]
        stream.write(bytes_of(_csv_lines(pa.record_batch([[n] for n in names], names))).values)
    from_folders = [field.name for field in own if note_of(field, FROM_FOLDERS) is not None]
    for batch in batches:
        if how.format == "csv":
            rows = restored(batch, own)
            lines = _csv_lines(
                rows if how.guarded_ids is None else guard_formulas(rows, how.guarded_ids)
            )
        elif OBJECT_TEXT in batch.schema.names:
            lines = _object_lines(batch[OBJECT_TEXT], batch.select(from_folders))
        else:
            lines = _json_lines(restored(batch, own))
        stream.write(bytes_of(lines).values)
        yield len(batch)


def _csv_lines(batch: pa.RecordBatch) -> pa.Array:
    """Nested values become JSON text, and binary values hexadecimal."""
    nested = [at for at, kind in enumerate(batch.schema.types) if types.is_nested(kind)]
    refuse_invalid_text(batch.select(nested))
    # An empty line would be read as no row.
    null = '""' if batch.num_columns == 1 else ""
    cells = (
        _quoted(cell_texts(column), is_first=place == 0).fill_null(null)
        for place, column in enumerate(batch.columns)
    )
    return _concatenated(pc.binary_join_element_wise(*cells, ","), "\n")


def _json_lines(batch: pa.RecordBatch) -> pa.Array:
    """Keys whose value is null are left out."""
    return _concatenated(
        _json(refuse_invalid_text(batch).to_struct_array(), keeps_nulls=False), "\n"
    )


def refuse_invalid_text(rows: pa.RecordBatch) -> pa.RecordBatch:
    """Parquet does not check that its text is UTF-8, but text that is written must be."""
    for name, values in zip(rows.schema.names, rows.columns, strict=True):
        try:
            values.validate(full=True)
        except pa.ArrowInvalid as error:
            if "UTF8" in str(error):
                raise InputError(f"Column {name!r} {NOT_UTF8}") from None
    return rows


def refusal_of_text(error: Exception, table: str) -> InputError | None:
    """With the table and the remedy. From a task of Spark's, only the message arrives."""
    if found := re.search(f"(Column ['\"].*?) {re.escape(NOT_UTF8)}", str(error)):
        return InputError(
            f"{found[1]} of the table {table} {NOT_UTF8} Convert that column of the input "
            "from its real encoding, or use --format parquet, which keeps its bytes."
        )
    return None


def _object_lines(texts: pa.Array, added: pa.RecordBatch) -> pa.Array:
    """JSON objects as they were written, but on one line, and with these members too."""
    lines = pc.utf8_trim(pc.replace_substring_regex(texts, r"[\r\n]\s*", ""), " \t")
    if added.num_columns:
        members = pc.utf8_slice_codeunits(_json(added.to_struct_array(), keeps_nulls=False), 1)
        start = pc.utf8_rtrim(pc.utf8_slice_codeunits(lines, 0, -1), " \t")
        is_bare = pc.or_(pc.equal(start, "{"), pc.equal(members, "}"))
        lines = _concatenated(start, pc.if_else(is_bare, "", ","), members)
    return _concatenated(lines, "\n")


def cell_texts(values: pa.Array) -> pa.Array:
    values = _simple(values)
    if types.is_duration(values.type):
        return spell_durations(values)
    if types.is_nested(values.type):
        return _json(values, keeps_nulls=True)
    if types.is_binary(values.type):
        return _each(values, lambda data: data.hex().upper())
    if types.is_decimal(values.type):
        texts = values.cast(pa.string())
        return spell(values) if pc.any(pc.match_substring(texts, "E")).as_py() else texts
    if types.is_date(values.type):
        return _iso_clock(values)
    return _iso_times(values) if types.is_timestamp(values.type) else spell(values)


def _simple(values: pa.Array) -> pa.Array:
    """With its outermost type made plain, unless that would lose a zone or a unit."""
    kind = values.type
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return _simple(convert(values, kind.value_type))
    if isinstance(kind, pa.BaseExtensionType) and kind != pa.uuid():
        return _simple(values.storage)
    if types.is_list(plain_type(kind)):
        return convert(values, pa.list_(kind.value_field))
    is_timed = types.is_timestamp(kind) or types.is_duration(kind)
    return values if is_timed or types.is_nested(kind) else convert(values, plain_type(kind))


def _quoted(texts: pa.Array, *, is_first: bool) -> pa.Array:
    """A line that starts with # would be a comment to some readers."""
    quoted = _concatenated('"', pc.replace_substring(texts, '"', '""'), '"')
    return pc.if_else(
        pc.match_substring_regex(texts, r'^$|[",\r\n]' + "|^#" * is_first), quoted, texts
    )


def _json(values: pa.Array, *, keeps_nulls: bool) -> pa.Array:
    is_number, values = types.is_decimal(values.type), _simple(values)
    kind = values.type
    if types.is_struct(kind):
        members = []
        for field, column in zip(kind, values.flatten(), strict=True):
            texts = _json(column, keeps_nulls=keeps_nulls)
            texts = texts.fill_null("null") if keeps_nulls else texts
            members.append(_concatenated(f"{json.dumps(field.name, ensure_ascii=False)}:", texts))
        inner = join_spelled(",", pa.nulls(len(values), pa.string()), *members).fill_null("")
        return pc.if_else(values.is_valid(), _concatenated("{", inner, "}"), None)
    if types.is_map(kind) or types.is_list(kind):
        offsets = pc.subtract(values.offsets, values.offsets[0])
        inner = values.values[values.offsets[0].as_py() : values.offsets[-1].as_py()]
        *keys, items = inner.flatten() if types.is_map(kind) else [inner]
        texts = _json(items, keeps_nulls=keeps_nulls).fill_null("null")
        if keys:
            texts = _concatenated(_json(cell_texts(keys[0]), keeps_nulls=True), ":", texts)
        joined = pc.binary_join(
            pa.ListArray.from_arrays(offsets, texts, mask=values.is_null()), ","
        )
        return _concatenated("{" if keys else "[", joined, "}" if keys else "]")
    if types.is_binary(kind):
        return _each(values, lambda data: f'"{b64encode(data).decode()}"')
    texts = values.cast(pa.string()) if is_number else cell_texts(values)
    if types.is_string(kind) and not is_number:
        return _each(texts, lambda text: json.dumps(text, ensure_ascii=False))
    is_bare = pc.is_finite(values) if types.is_floating(kind) else not types.is_temporal(kind)
    return pc.if_else(is_bare, texts, _concatenated('"', texts, '"'))


def _iso_times(times: pa.Array) -> pa.Array:
    """In their own zone, if they have one."""
    unit, zone = "ns" if times.type.unit == "ns" else "us", times.type.tz
    times = clock = times.cast(pa.timestamp(unit, zone))
    ticks, minute = times.view(pa.int64()), 60 * 10 ** (9 if unit == "ns" else 6)
    if zone not in (None, "UTC"):
        with suppress(pa.ArrowInvalid):  # A zone that this machine does not know.
            clock = pc.local_timestamp(times)
    minutes = pc.divide(pc.subtract(clock.view(pa.int64()), ticks), minute)
    clock = pc.add(ticks, pc.multiply(minutes, minute)).view(pa.timestamp(unit))
    texts = _iso_clock(clock)
    if zone is None:
        return texts
    distinct, places = np.unique(minutes.fill_null(0), return_inverse=True)
    zones = [
        f"{'+-'[m < 0]}{abs(m) // 60:02}:{abs(m) % 60:02}" if m else "Z" for m in distinct.tolist()
    ]
    return _concatenated(texts, pa.array(zones, pa.string()).take(places))


def _iso_clock(values: pa.Array) -> pa.Array:
    """Arrow has no text for the distant years that stand for infinity, but NumPy has."""
    texts = pc.replace_substring(values.cast(pa.string()), " ", "T", max_replacements=1)
    is_distant = pc.starts_with(texts, "<").fill_null(False)
    distant = np.datetime_as_string(values.filter(is_distant).to_numpy(zero_copy_only=False))
    return pc.replace_with_mask(texts, is_distant, pa.array(distant.tolist(), pa.string()))


def _concatenated(*texts: Any) -> pa.Array:
    return pc.binary_join_element_wise(*texts, "")


def _each(values: pa.Array, change: Any) -> pa.Array:
    changed: Iterable[Any] = (None if each is None else change(each) for each in values.to_pylist())
    return pa.array(changed, pa.string())
