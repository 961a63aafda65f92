"""Text as another type, or null where it is none, as Spark's `try_cast` reads it."""

import datetime as dt
import re
import time
from contextlib import suppress
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

_BLANKS = "".join(map(chr, range(0x21)))
_DECIMAL = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_FLOAT = rf"^({_DECIMAL}[dDfF]?|(?i:[-+]?inf(inity)?|nan))$"
_TIME = re.compile(
    r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)"
    r"(?:[ T](\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.(\d*))? *(.+)?)?)?)?)?)?",
    re.ASCII,
)
_OFFSET = re.compile(r"(?:UTC|GMT|UT)?([-+])(\d\d?):?(\d\d?)?", re.ASCII)
_TRUTHS = dict.fromkeys(("t", "true", "y", "yes", "1"), True)
_TRUTHS |= dict.fromkeys(("f", "false", "n", "no", "0"), False)


def parse(texts: pa.Array, kind: pa.DataType) -> pa.Array:
    if kind in (pa.string(), pa.binary()):
        return texts.cast(kind)
    texts = pc.utf8_trim(texts, _BLANKS)
    if types.is_floating(kind):
        numbers = pc.if_else(pc.match_substring_regex(texts, _FLOAT), texts, None)
        return pc.replace_substring_regex(numbers, r"([\d.])[dDfF]$", r"\1").cast(kind)
    if types.is_timestamp(kind):
        # Arrow is far quicker, where all are in the usual form, and all or none have a zone.
        is_utc = kind.tz is None or time.tzname == ("UTC", "UTC")
        for form in [kind, *[pa.timestamp(kind.unit)] * is_utc]:
            with suppress(pa.ArrowInvalid):
                return texts.cast(form).view(kind)
    distinct = texts.dictionary_encode()
    values = [_value(text, kind) for text in distinct.dictionary.to_pylist()]
    return pa.array(values, kind).take(distinct.indices)


def _value(text: str, kind: pa.DataType) -> Any:
    with suppress(ValueError, ArithmeticError, LookupError, OSError):
        if types.is_boolean(kind):
            return _TRUTHS[text.lower()]
        if types.is_integer(kind) and re.fullmatch(r"[-+]?\d+", text, re.ASCII):
            return int(text) if max(int(text), ~int(text)).bit_length() < kind.bit_width else None
        if types.is_decimal(kind) and re.fullmatch(_DECIMAL, text, re.ASCII):
            unit = Decimal(1).scaleb(-kind.scale)
            return Decimal(text).quantize(unit, ROUND_HALF_UP, Context(kind.precision))
        if types.is_temporal(kind) and (found := _TIME.fullmatch(text)):
            return _time(found, kind)
    return None


def _time(found: re.Match[str], kind: pa.DataType) -> dt.date:
    *fields, fraction, zone = found.groups()
    date = dt.date(*(int(field or 1) for field in fields[:3]))
    if types.is_date(kind):
        return date
    hour, minute, second = (int(field or 0) for field in fields[3:])
    clock_time = dt.time(hour, minute, second, int(f"{fraction or ''}000000"[:6]))
    moment = dt.datetime.combine(date, clock_time)
    if kind.tz is None:
        return moment
    if offset := _OFFSET.fullmatch(zone or ""):
        lead = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return moment.replace(tzinfo=dt.timezone(-lead if offset[1] == "-" else lead))
    if zone is None:
        return moment.astimezone()
    return moment.replace(tzinfo=dt.UTC if zone in ("Z", "UTC") else ZoneInfo(zone))
