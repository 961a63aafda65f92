"""The start of what was compared of a few rows. Tasks cut it, so no huge value is collected."""

import json
from collections.abc import Iterable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import pyarrow as pa

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import col, text, xxhash64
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
    key, wanted = xxhash64(col("id")), []
    for side, rows in enumerate(sides):
        if keys[side]:
            shown = col("id") if rows.type_of("id") == pa.binary() else text(col("id"))
            few = rows.where(key.is_in(sorted(keys[side]))).select("value", key=key, shown=shown)
            wanted.append(few.map(partial(_cut, side, kind), _SCHEMA))
    excerpts: list[dict[int, Excerpt]] = [{} for _ in sides]
    if wanted:
        for line in reduce(lambda one, other: one.union(other), wanted).collect()[0].to_pylist():
            side, found, *excerpt = json.loads(line)
            excerpts[side][found] = Excerpt(*excerpt)
    return excerpts


def _cut(side: int, kind: str, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for row in batch.to_pylist():
            name = _hexadecimal(row["shown"]) if isinstance(row["shown"], bytes) else row["shown"]
            line = [side, row["key"], name[:_ID_CHARACTERS], *_start_and_length(row["value"], kind)]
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
