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
from nearjoin.engines.expressions import Expr, col, is_nan, is_null, least, text, when, xxhash64
from nearjoin.errors import InputError
from nearjoin.read.own_columns import COLLATION, FROM_FOLDERS, note_of
from nearjoin.stages.prepare.inputs import Input

logger = logging.getLogger("nearjoin")


def with_blocks(inputs: list[Input], stored: Mapping[str, Any] | None) -> list[Input]:
    """`stored` is a state's layout, which names the types in which it has hashed them."""
    if len(inputs[0].blocks) != len(inputs[-1].blocks):
        raise InputError("--block and --right-block must name equally many columns.")
    hashed: list[list[Expr]] = [[] for _ in inputs]
    missing: list[list[Expr]] = [[] for _ in inputs]
    for place in range(len(inputs[0].blocks)):
        fields = [source.field(source.blocks[place], "--block") for source in inputs]
        common = _common_type(inputs, fields)
        if stored:
            common = _stored_type(inputs[0], fields[0], stored["blocks"][place])
        names = [field.name for field in fields]
        collations = {note for field in fields if (note := note_of(field, COLLATION))}
        if collations and stored is not None:
            logger.warning(
                "A state ignores the collation of %r, and blocks by its exact text.", *names
            )
        elif collations:
            inputs, names = _by_collation(inputs, names, collations, f"__nearjoin_block_{place}")
        for side, (source, name) in enumerate(zip(inputs, names, strict=True)):
            hashed[side] += _as_type(col(name), source.type_of(name), common)
            missing[side].append(is_null(col(name)))
            if types.is_floating(source.type_of(name)) and not source.spells_as_spark:
                missing[side].append(is_nan(col(name)))
        inputs = [replace(each, block_types=(*each.block_types, common)) for each in inputs]
    return [
        replace(source, block=when(~reduce(or_, absent), xxhash64(*values)))
        for source, values, absent in zip(inputs, hashed, missing, strict=True)
    ]


def _common_type(inputs: list[Input], fields: list[pa.Field]) -> pa.DataType:
    """As in a join of Spark's, text is read as the other table's type."""
    kinds = [source.type_of(field.name) for source, field in zip(inputs, fields, strict=True)]
    if not all(map(is_key, kinds)):
        raise InputError(
            f"--block needs columns of plain values, and {fields[0].name!r} is not one."
        )
    own = [field.type for field in fields]
    if own[0] != own[-1]:  # Nanoseconds travel as text.
        moments = (
            pa.timestamp("us", k.tz and "UTC") if types.is_timestamp(k) else None for k in own
        )
        kinds = [moment or kind for moment, kind in zip(moments, kinds, strict=True)]
    typed = {kind for kind in kinds if kind != pa.string()}
    if own[0] == own[-1] or not any(map(types.is_duration, own)):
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


def _stored_type(source: Input, field: pa.Field, name: str) -> pa.DataType:
    """Or the batch's own, which the state then refuses, if equal values could hash apart."""
    own, stored = source.type_of(field.name), type_named(name)
    if own == pa.string() and stored != pa.binary():
        return stored
    are_whole = types.is_integer(own) and types.is_integer(stored)
    return stored if are_whole or note_of(field, FROM_FOLDERS) is not None else own


def _as_type(value: Expr, kind: pa.DataType, wanted: pa.DataType) -> list[Expr]:
    """A hash passes over nulls, so what has no such value can follow as the text that it is."""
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
    spellings = reduce(lambda one, other: one.union(other), every)
    spellings = spellings.aggregate(["key"], **{added: least(text(col("key")))}).stored()
    joined = [
        replace(source, rows=source.rows.join(spellings, {"key": key}, "left"))
        for source, key in zip(inputs, keys, strict=True)
    ]
    return joined, [added] * len(names)
