"""From the texts of JSON objects to columns of the types that their shape gives."""

import json
import math
from decimal import Decimal
from json import scanner
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json
from pyarrow import types


class _Object(dict[str, Any]):
    written: str


class _Array(list[Any]):
    written: str


def parse_objects(texts: pa.Array, schema: pa.Schema) -> pa.RecordBatch:
    """In a column of text, any other value is as it is written."""
    if not (len(texts) and len(schema)):
        return pa.record_batch([pa.nulls(len(texts), kind) for kind in schema.types], schema.names)
    joined = pc.binary_join(pa.ListArray.from_arrays([0, len(texts)], texts), "\n")[0].as_buffer()
    options = arrow_json.ParseOptions(schema, True, "ignore")
    try:
        rows = arrow_json.read_json(
            pa.BufferReader(joined), arrow_json.ReadOptions(False, len(joined) + 1), options
        )
        rows.validate(full=True)
        return pa.record_batch([column.combine_chunks() for column in rows.columns], schema=schema)
    except pa.ArrowInvalid:  # A column holds values of several kinds, which then become text.
        decode, kind = _decoder().decode, pa.struct(schema)
        objects = [_as_type(decode(text), kind) for text in texts.to_pylist()]
        return pa.RecordBatch.from_pylist(objects, schema)


def _decoder() -> Any:
    def keeping_text(parse: Any, kind: Any) -> Any:
        def parse_and_keep(text_and_place: tuple[str, int], *more: Any) -> tuple[Any, int]:
            (text, place), (members, end) = text_and_place, parse(text_and_place, *more)
            value = kind(members)
            value.written = text[place - 1 : end]
            return value, end

        return parse_and_keep

    decoder: Any = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=_constant)
    decoder.parse_object = keeping_text(decoder.parse_object, _Object)
    decoder.parse_array = keeping_text(decoder.parse_array, _Array)
    decoder.scan_once = scanner.py_make_scanner(decoder)  # type: ignore[attr-defined]
    return decoder


def _constant(name: str) -> Any:
    """Python writes a missing text of pandas as NaN."""
    return math.nan if name == "NaN" else name


def _as_type(value: Any, kind: pa.DataType) -> Any:
    if value is None or types.is_boolean(kind):
        return value
    if types.is_struct(kind):
        return {field.name: _as_type(value.get(field.name), field.type) for field in kind}
    if types.is_list(kind):
        return [_as_type(element, kind.value_type) for element in value]
    if types.is_string(kind):
        # UTF-8 has no place for half a surrogate pair, so that stays an escape.
        return None if isinstance(value, float) else _text(value).encode(errors="backslashreplace")
    if types.is_floating(kind):
        return float(value)
    return Decimal(value) if types.is_decimal(kind) else int(value)


def _text(value: Any) -> str:
    if isinstance(value, _Object | _Array):
        return value.written
    return value if isinstance(value, str) else json.dumps(value)
