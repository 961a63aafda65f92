"""One hash of the blocking columns, the same for equal values whatever types they came in."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Any

import pyarrow as pa
from pyarrow import types

from nearjoin.engines.data_types import is_key, is_number, type_named
from nearjoin.engines.expressions import (
    Expr,
    col,
    is_nan,
    is_null,
    least,
    lower,
    text,
    when,
    xxhash64,
)
from nearjoin.errors import InputError
from nearjoin.read.column_names import find_path
from nearjoin.read.own_columns import COLLATION, FROM_FOLDERS, note_of
from nearjoin.read.plain_types import DIGITS_OF_UNITS, travels_as_text
from nearjoin.stages.prepare.compared_text import plain_numbers
from nearjoin.stages.prepare.inputs import Input, holds_json_fractions
from nearjoin.stages.tables import union_of

logger = logging.getLogger("nearjoin")

# A time of day or a decimal, without the zeros at the end of its fraction.
_UNPADDED = r"^([-\d:]+(?:\.\d*[1-9])?)\.?0*$"


def with_blocks(inputs: list[Input], stored: Mapping[str, Any] | None) -> list[Input]:
    """`stored` is a state's layout, which names the types in which it has hashed them."""
    if len(inputs[0].blocks) != len(inputs[-1].blocks):
        raise InputError("--block and --right-block must name equally many columns.")
    hashed: list[list[Expr]] = [[] for _ in inputs]
    missing: list[list[Expr]] = [[] for _ in inputs]
    for place in range(len(inputs[0].blocks)):
        fields = [source.field(source.blocks[place], "--block") for source in inputs]
        names = [field.name for field in fields]
        collations = {note for field in fields if (note := note_of(field, COLLATION))}
        if collations and stored is not None:
            logger.warning("A state ignores the collation of %r, and takes its exact text.", *names)
        elif collations:
            inputs, names = _by_collation(inputs, names, collations, f"__nearjoin_block_{place}")
        else:
            inputs, names = _spelled_alike(inputs, names, f"__nearjoin_block_{place}")
        sides = zip(inputs, names, fields, strict=True)
        values = [_value(*side, fields, is_stored=stored is not None) for side in sides]
        common = _common_type([kind for _, kind in values], fields)
        if stored:
            common = _stored_type(common, stored["blocks"][place])
        for side, (value, kind) in enumerate(values):
            hashed[side] += _as_type(value, kind, common)
            missing[side].append(is_null(value))
            if types.is_floating(kind) and not inputs[side].spells_as_spark:
                missing[side].append(is_nan(value))
        inputs = [replace(each, block_types=(*each.block_types, common)) for each in inputs]
    return [
        replace(source, block=when(~reduce(or_, absent), xxhash64(*values)))
        for source, values, absent in zip(inputs, hashed, missing, strict=True)
    ]


def _spelled_alike(
    inputs: list[Input], names: list[str], added: str
) -> tuple[list[Input], list[str]]:
    """Numbers of JSON are text if a double would change one of them, and 1.50 is still 1.5."""
    spelled = []
    for source, name in zip(inputs, names, strict=True):
        path = find_path(source.columns, source.own, name, "--block", source.label)
        if source.type_of(name) == pa.string() and holds_json_fractions(*path):
            copied = replace(source, rows=source.rows.with_columns(**{added: col(name)}))
            spelled.append((copied.with_texts({added: plain_numbers}), added))
        else:
            spelled.append((source, name))
    return [source for source, _ in spelled], [name for _, name in spelled]


def _value(
    source: Input, name: str, field: pa.Field, fields: list[pa.Field], *, is_stored: bool
) -> tuple[Expr, pa.DataType]:
    """Of one table's column, and its type. `fields` are those of all the tables."""
    value, kind = col(name), source.type_of(name)
    if not is_key(kind):
        raise InputError(f"--block needs columns of plain values, and {name!r} is not one.")
    # Compared as text, as the folder 7 is a number in one table and text in one that also has 007.
    if (is_stored or len(fields) > 1) and all(note_of(f, FROM_FOLDERS) is not None for f in fields):
        return text(value), pa.string()
    if types.is_duration(field.type) and not source.spells_as_spark:
        return value / float(10 ** DIGITS_OF_UNITS[field.type.unit]), pa.float64()
    as_text = [f.type for f in fields if travels_as_text(f.type) and not types.is_timestamp(f.type)]
    if as_text and kind == pa.string():
        return lower(value) if pa.uuid() in as_text else value.first_group(_UNPADDED), kind
    return value, kind


def _common_type(kinds: list[pa.DataType], fields: list[pa.Field]) -> pa.DataType:
    """As in a join of Spark's, text is read as the other table's type."""
    own = [field.type for field in fields]
    if own[0] != own[-1]:
        for side, kind in enumerate(own):
            if types.is_timestamp(kind) and travels_as_text(kind):
                kinds[side] = pa.timestamp("us", kind.tz and "UTC")
    typed = {kind for kind in kinds if kind != pa.string()}
    if kinds[0] == kinds[-1]:
        return kinds[0]
    if all(map(types.is_integer, kinds)):
        return pa.int64()
    if all(types.is_integer(kind) or types.is_decimal(kind) for kind in typed):
        return pa.decimal128(38, max(getattr(kind, "scale", 0) for kind in typed))
    if len(typed) == 1 and typed != {pa.binary()}:
        return typed.pop()
    if all(map(is_number, typed)):
        return pa.float64()
    if pa.date32() in typed and any(map(types.is_timestamp, typed)):
        return (typed - {pa.date32()}).pop()
    raise InputError(
        f"--block column {fields[0].name!r} is {own[0]} and {own[-1]} in the two tables. "
        "Use one type."
    )


def _stored_type(own: pa.DataType, name: str) -> pa.DataType:
    """The state's type, if the batch's converts to it. Else its own, which the state refuses."""
    if (stored := type_named(name)) in (None, pa.binary()):
        return own
    return stored if own == pa.string() or all(map(types.is_integer, (own, stored))) else own


def _as_type(value: Expr, kind: pa.DataType, wanted: pa.DataType) -> list[Expr]:
    """The values to hash. One that does not parse as `wanted` is hashed as its text instead."""
    if kind == wanted:
        return [value]
    if wanted == pa.string():
        return [text(value)]
    if is_number(kind) and (types.is_floating(wanted) or _is_widest(wanted)):
        return [value.cast(wanted)]
    written = cell = text(value)
    if types.is_decimal(wanted):  # It would be rounded.
        cell = when(cell.matches(rf"^ *[-+]?\d+(\.\d{{0,{wanted.scale}}}0*)? *$"), cell)
    return [cell.parse(wanted), when(is_null(cell.parse(wanted)), written)]


def _is_widest(kind: pa.DataType) -> bool:
    return bool(kind == pa.int64() or (types.is_decimal(kind) and kind.precision == 38))


def _by_collation(
    inputs: list[Input], names: list[str], collations: set[bytes], added: str
) -> tuple[list[Input], list[str]]:
    """Spark's hash ignores a collation, so the texts that are equal under it get one spelling."""
    if len(collations) > 1:
        raise InputError(f"--block column {names[0]!r} has two collations in the tables. Use one.")
    keys = [text(col(name)).collate(min(collations).decode()) for name in names]
    every = (source.rows.select(key=key) for source, key in zip(inputs, keys, strict=True))
    spellings = union_of(every)
    spellings = spellings.aggregate(["key"], **{added: least(text(col("key")))}).stored()
    joined = [
        replace(source, rows=source.rows.join(spellings, {"key": key}, "left"))
        for source, key in zip(inputs, keys, strict=True)
    ]
    return joined, [added] * len(names)
