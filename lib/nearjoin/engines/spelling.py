"""Values as text, as Spark spells them. Tokens come from it, so it must never change."""

import time
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from nearjoin.read.plain_types import DIGITS_OF_UNITS


def spell(values: pa.Array) -> pa.Array:
    kind = values.type
    if types.is_floating(kind):
        return _spell_floats(values)
    if types.is_decimal(kind):
        return pa.array([n if n is None else f"{n:f}" for n in values.to_pylist()], pa.string())
    if types.is_timestamp(kind):
        return pc.replace_substring_regex(_wall_clock(values).cast(pa.string()), r"\.?0*$", "")
    return values.cast(pa.string())


def join_spelled(separator: str, *columns: pa.Array) -> pa.Array:
    """Nulls are left out, and nothing but nulls gives null."""
    joined, *others = map(spell, columns)
    for other in others:
        joined = pc.coalesce(pc.binary_join_element_wise(joined, other, separator), joined, other)
    return joined


def spell_durations(values: pa.Array) -> pa.Array:
    """In the seconds of ISO 8601, whatever their unit. Spark has no spelling for them."""
    digits = DIGITS_OF_UNITS[values.type.unit]
    texts = (
        None if n is None else f"{'-' * (n < 0)}PT{Decimal(abs(n)).scaleb(-digits).normalize():f}S"
        for n in values.view(pa.int64()).to_pylist()
    )
    return pa.array(texts, pa.string())


def _wall_clock(times: pa.Array) -> pa.Array:
    """Instants as this machine's clock shows them."""
    if times.type.tz is None:
        return times
    leads = np.zeros(len(times), np.int64)
    ticks, unit = times.cast(pa.int64()), times.type.unit
    in_a_second = {"us": 10**6, "ns": 10**9}[unit]
    if time.tzname != ("UTC", "UTC"):
        seconds = ticks.fill_null(0).to_numpy() // in_a_second
        leads[:] = [time.localtime(second).tm_gmtoff for second in seconds.tolist()]
    return pc.add(ticks, pa.array(leads * in_a_second)).cast(pa.timestamp(unit))


def _spell_floats(values: pa.Array) -> pa.Array:
    """The shortest digits that give the number back, laid out as Java does."""
    values = values.cast(pa.float32()) if types.is_float16(values.type) else values
    shortest = values.cast(pa.string())
    size = pc.abs(values).cast(pa.float64())
    is_usual = pc.and_(pc.greater_equal(size, 1e-3), pc.less(size, 1e7))
    is_unusual = pc.invert(is_usual).fill_null(False)
    others = [_scientific(digits) for digits in shortest.filter(is_unusual).to_pylist()]
    usual = pc.replace_substring_regex(shortest, r"^(-?\d+)$", r"\1.0")
    return pc.replace_with_mask(usual, is_unusual, pa.array(others, pa.string()))


def _scientific(digits: str) -> str:
    number = Decimal(digits)
    if not number.is_finite():
        return str(number).replace("-NaN", "NaN")
    if not number:
        return f"{number:.1f}"
    mantissa = f"{number.scaleb(-number.adjusted()).normalize():f}"
    return f"{mantissa}{'.0' * ('.' not in mantissa)}E{number.adjusted()}"
