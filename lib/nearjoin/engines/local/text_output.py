"""Rows as lines of CSV or JSON, with the values that Spark's writers give them."""

import json
from base64 import b64encode
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from nearjoin.engines.spelling import join_spelled, spell, wall_clock


def csv_header(schema: pa.Schema) -> bytes:
    return str(csv_lines(pa.record_batch([[n] for n in schema.names], schema.names))[0]).encode()


def csv_lines(batch: pa.RecordBatch) -> pa.Array:
    """Nested values become JSON text, and binary values hexadecimal."""
    # An empty line would be read as no row.
    null = '""' if batch.num_columns == 1 else ""
    cells = (
        _quoted(_csv_texts(column), is_first=place == 0).fill_null(null)
        for place, column in enumerate(batch.columns)
    )
    return _concatenated(pc.binary_join_element_wise(*cells, ","), "\n")


def json_lines(batch: pa.RecordBatch) -> pa.Array:
    """Keys whose value is null are left out."""
    return _concatenated(_json(batch.to_struct_array(), keeps_nulls=False), "\n")


def _csv_texts(values: pa.Array) -> pa.Array:
    if types.is_nested(values.type):
        return _json(values, keeps_nulls=True)
    if types.is_binary(values.type):
        return _each(values, lambda data: data.hex().upper())
    if types.is_decimal(values.type):
        return values.cast(pa.string())
    return _iso_times(values) if types.is_timestamp(values.type) else spell(values)


def _quoted(texts: pa.Array, *, is_first: bool) -> pa.Array:
    """A line that starts with # would be a comment to some readers."""
    quoted = _concatenated('"', pc.replace_substring(texts, '"', '""'), '"')
    return pc.if_else(
        pc.match_substring_regex(texts, r'^$|[",\r\n]' + "|^#" * is_first), quoted, texts
    )


def _json(values: pa.Array, *, keeps_nulls: bool) -> pa.Array:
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
            texts = _concatenated(_json(_csv_texts(keys[0]), keeps_nulls=True), ":", texts)
        joined = pc.binary_join(
            pa.ListArray.from_arrays(offsets, texts, mask=values.is_null()), ","
        )
        return _concatenated("{" if keys else "[", joined, "}" if keys else "]")
    if types.is_binary(kind):
        return _each(values, lambda data: f'"{b64encode(data).decode()}"')
    texts = _csv_texts(values)
    if types.is_string(kind):
        return _each(texts, lambda text: json.dumps(text, ensure_ascii=False))
    is_bare = pc.is_finite(values) if types.is_floating(kind) else not types.is_temporal(kind)
    return pc.if_else(is_bare, texts, _concatenated('"', texts, '"'))


def _iso_times(times: pa.Array) -> pa.Array:
    clock, leads = wall_clock(times)
    texts = pc.replace_substring(clock.cast(pa.string()), " ", "T")
    if times.type.tz is None:
        return texts
    distinct, places = np.unique(leads // 60, return_inverse=True)
    zones = [
        f"{'+-'[m < 0]}{abs(m) // 60:02}:{abs(m) % 60:02}" if m else "Z" for m in distinct.tolist()
    ]
    return _concatenated(texts, pa.array(zones, pa.string()).take(places))


def _concatenated(*texts: Any) -> pa.Array:
    return pc.binary_join_element_wise(*texts, "")


def _each(values: pa.Array, change: Any) -> pa.Array:
    changed: Iterable[Any] = (None if each is None else change(each) for each in values.to_pylist())
    return pa.array(changed, pa.string())
