"""The text that is compared. A value has one spelling, whatever type and format it came in.

A state's tokens come from these spellings, so a change needs a new number in its layout.
"""

from collections.abc import Callable
from decimal import Decimal
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from nearjoin.engines.base import Table
from nearjoin.engines.data_types import is_number
from nearjoin.engines.expressions import Expr, array, coalesce, col, join_texts, lit, text
from nearjoin.engines.spelling import spell, spell_durations
from nearjoin.read.plain_types import convert, plain_type
from nearjoin.stages.prepare.inputs import Conversion, Input

SPELLING = 2
_FIELD_CHARACTERS = 1000


def compared_texts(inputs: list[Input]) -> list[Table]:
    """For each input: `id`, `value`, and `block` when blocking."""
    return [
        source.keyed(value=join_texts(" ", first, *rest) if rest else first)
        for source, (first, *rest) in map(_spelled, inputs, inputs[::-1])
    ]


def compared_fields(inputs: list[Input]) -> list[Table]:
    """With the start of each column among the `fields` too. The `value` is only for people."""
    tables = []
    for source, texts in map(_spelled, inputs, inputs[::-1]):
        fields = (coalesce(each.head(_FIELD_CHARACTERS), lit("")) for each in texts)
        tables.append(source.keyed(value=join_texts(" | ", *texts), fields=array(*fields)))
    return tables


def _spelled(source: Input, other: Input) -> tuple[Input, list[Expr]]:
    facing = other.own_types if len(other.on) == len(source.on) else source.own_types
    conversions = {
        name: conversion
        for name, own, others in zip(source.on, source.own_types, facing, strict=True)
        if (conversion := _conversion(source, name, _bare(own), _bare(others))) is not None
    }
    source = source.converted(conversions) if conversions else source
    return source, [text(col(name)) for name in source.on]


def _conversion(
    source: Input, name: str, own: pa.DataType, facing: pa.DataType
) -> Conversion | None:
    """Text stays as it is, unless the other table has numbers or times in its place."""
    if types.is_floating(source.type_of(name)):
        # Versions of Java spell some floats differently, so nearjoin spells them itself.
        return Conversion(
            col(name), spell if source.spells_as_spark else _spell_floats, pa.string()
        )
    if types.is_duration(own) or (types.is_timestamp(own) and own.unit == "ns"):
        return Conversion(col(name), partial(_spell_own, own, source.spells_as_spark), pa.string())
    if source.spells_as_spark or types.is_integer(own) or types.is_date(own):
        return None
    respell = plain_numbers if source.has_json_fractions(name) else _respelling(own)
    if respell is None and plain_type(own) == pa.string():
        respell = _respelling(facing)
    return None if respell is None else Conversion(text(col(name)), respell, pa.string())


def _respelling(kind: pa.DataType) -> Callable[[pa.Array], pa.Array] | None:
    if is_number(kind):
        return plain_numbers
    return _plain_times if types.is_temporal(kind) and not types.is_duration(kind) else None


def _bare(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if types.is_dictionary(kind) else kind


def _spell_own(own: pa.DataType, as_spark: bool, values: pa.Array) -> pa.Array:
    values = convert(values.cast(plain_type(own)), own)
    if types.is_duration(own):
        return spell_durations(values)
    if as_spark:  # It read INT96 times as microseconds.
        return spell(pc.floor_temporal(values, unit="microsecond").cast(pa.timestamp("us", own.tz)))
    return _plain_times(spell(values))


def _spell_floats(values: pa.Array) -> pa.Array:
    """The shortest digits that give the number back. NaN is missing."""
    return plain_numbers(pc.if_else(pc.is_nan(values), None, values).cast(pa.string()))


def plain_numbers(texts: pa.Array) -> pa.Array:
    """With no exponent, no zeros at the end of a fraction, and no sign on zero."""
    texts = texts.cast(pa.string())
    is_scientific = pc.match_substring_regex(texts, r"^-?\d+(\.\d+)?[eE][-+]?\d{1,3}$")
    is_scientific = is_scientific.fill_null(False)
    written_out = [f"{Decimal(number):f}" for number in texts.filter(is_scientific).to_pylist()]
    texts = pc.replace_with_mask(texts, is_scientific, pa.array(written_out, pa.string()))
    texts = pc.replace_substring_regex(texts, r"^(-?\d+)(?:\.0+|(\.\d*[1-9])0+)$", r"\1\2")
    return pc.if_else(pc.equal(texts, "-0"), "0", texts)


def _plain_times(texts: pa.Array) -> pa.Array:
    """With a space before the time, no zeros at the end of a fraction, and no midnight."""
    date, clock = r"\d{4}-\d\d-\d\d", r"\d\d:\d\d:\d\d"
    for pattern, replacement in {
        rf"^({date})T({clock}(\.\d+)?)$": r"\1 \2",
        rf"^((?:{date} )?{clock})(?:\.0+|(\.\d*[1-9])0+)$": r"\1\2",
        rf"^({date}) 00:00:00$": r"\1",
    }.items():
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts.cast(pa.string())
