"""The start of what was compared of a few rows. No huge value is collected whole."""

import json
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import (
    Expr,
    col,
    count_characters,
    join_texts,
    lit,
    text,
    xxhash64,
)
from nearjoin.records.bits import BitEncoder
from nearjoin.records.encoding import Encoder
from nearjoin.records.vectors import VectorEncoder

_ID_CHARACTERS, _ELEMENT_CHARACTERS = 80, 60
# In characters, elements, hexadecimal digits and coordinates.
_SHOWN = {"text": 1000, "set": 60, "bits": 512, "vector": 24}
_SCHEMA = pa.schema({"json": pa.string()})


class Excerpt(NamedTuple):
    """The start of what was compared of a row."""

    id: str
    value: Any  # text, hexadecimal digits, a set's least elements, or a vector's first numbers
    length: int  # of the whole, in the same units


def kind_of(encoder: Encoder, rows: Table) -> str:
    if isinstance(encoder, VectorEncoder):
        return "vector"
    if isinstance(encoder, BitEncoder):
        return "bits"
    return "set" if pa.types.is_list(rows.type_of("value")) else "text"


def fetch_excerpts(sides: list[Table], keys: list[set[int]], kind: str) -> list[dict[int, Excerpt]]:
    """For each input, by the key of the row."""
    fetches = (partial(_fetch, *side, kind) for side in zip(sides, keys, strict=True))
    return sides[0].engine.run_concurrently(*fetches)


def _fetch(rows: Table, keys: set[int], kind: str) -> dict[int, Excerpt]:
    if not keys:
        return {}
    key, value = xxhash64(col("id")), col("value")
    columns = {"key": key, "id": shown_id(rows.type_of("id"))}
    if kind == "text":
        value, columns["length"] = value.head(_SHOWN[kind]), count_characters(value)
    few = rows.where(key.is_in(sorted(keys))).select(**columns, value=value)
    # Bits and vectors have a bounded length too, so only a set needs a task to cut it.
    few = few if kind == "set" else few.on(rows.engine.driver)
    lines = few.map(partial(_cut, kind), _SCHEMA).collect()[0].to_pylist()
    return {found: Excerpt(*excerpt) for found, *excerpt in map(json.loads, lines)}


def shown_id(kind: pa.DataType) -> Expr:
    if not pa.types.is_struct(kind):
        return col("id") if kind == pa.binary() else text(col("id"))
    parts = (text(col("id").field(field.name)) for field in kind if field.type != pa.binary())
    return join_texts(", ", lit(None, pa.string()), *parts)


def _cut(kind: str, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for row in batch.to_pylist():
            name = _hexadecimal(row["id"]) if isinstance(row["id"], bytes) else row["id"]
            start, length = _start_and_length(row["value"], kind)
            line = [row["key"], (name or "")[:_ID_CHARACTERS], start, row.get("length") or length]
            yield pa.record_batch([[json.dumps(line)]], schema=_SCHEMA)


def _start_and_length(value: Any, kind: str) -> tuple[Any, int]:
    if value is None:
        return None, 0
    if kind == "bits":
        value = _hexadecimal(value)
    elif kind == "set":
        value = sorted(set(value) - {None})
    start = value[: _SHOWN[kind]]
    if kind == "set":
        start = [each[:_ELEMENT_CHARACTERS] if isinstance(each, str) else each for each in start]
    return start, len(value)


def _hexadecimal(bits: bytes | int | list[int | None]) -> str:
    if isinstance(bits, list):
        return "".join(_hexadecimal(word) for word in bits if word is not None)
    return bits.hex().upper() if isinstance(bits, bytes) else f"{bits % 2**64:016X}"
