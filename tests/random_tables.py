"""Seeded random columns of every Arrow type that Parquet holds, with their extreme values."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
from pyarrow import types

UNITS, ZONES = ("ms", "us", "ns"), (None, "UTC", "Asia/Tokyo", "-03:30")
LEAVES = [
    *(pa.type_for_alias(f"{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)),
    *(pa.null(), pa.bool_(), pa.float16(), pa.float32(), pa.float64(), pa.date32()),
    *(pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.binary(3)),
    *(pa.decimal128(5, 2), pa.decimal128(38, 38), pa.decimal256(76, 0), pa.decimal256(60, 40)),
    *(pa.time32("ms"), pa.time64("us"), pa.time64("ns"), pa.uuid(), pa.json_()),
    *(pa.timestamp(unit, zone) for unit in UNITS for zone in ZONES),
    *(pa.duration(unit) for unit in ("s", *UNITS)),
    *(pa.dictionary(pa.int8(), pa.string(), ordered) for ordered in (False, True)),
]
TEXTS = ["", " ", "007", "NaN", "=1+1", 'a"b,\r\n', "é字😀", "\0"]
_DAYS = (-719162, 2932896)  # the years 1 to 9999


def random_type(draw, depth):
    if not depth or draw.random() < 0.3:
        return draw.choice(LEAVES[:-1])

    def field(name):
        kind = random_type(draw, depth - 1)
        return pa.field(name, kind, nullable=kind == pa.null() or draw.random() < 0.7)

    return draw.choice(
        [
            lambda: pa.list_(field("element")),
            lambda: pa.large_list(field("element")),
            lambda: pa.list_(field("element"), 2),
            lambda: pa.struct([field("a b"), field("B")]),
            lambda: pa.map_(
                draw.choice([pa.string(), pa.uint8(), pa.time64("us")]), field("value")
            ),
        ]
    )()


def random_column(draw, kind, rows, nullable=True):
    values = _filled(draw, kind, rows)
    if not nullable or kind == pa.null():
        return values
    # From buffers, so that the fields of a null struct keep their values.
    flags = pa.array([draw.random() < 0.8 for _ in range(rows)], pa.bool_())
    if types.is_struct(kind):
        return pa.Array.from_buffers(kind, rows, flags.buffers()[1:], children=values.flatten())
    if types.is_fixed_size_list(kind):
        return pa.Array.from_buffers(kind, rows, flags.buffers()[1:], children=[values.values])
    return values.take(pa.array(np.arange(rows), mask=~flags.to_numpy(zero_copy_only=False)))


def _filled(draw, kind, rows):
    def between(low, high):
        return [draw.choice([low, high, 0, *[draw.randint(low, high)] * 3]) for _ in range(rows)]

    def inner(field, count):
        return random_column(draw, field.type, count, field.nullable)

    if kind == pa.null():
        return pa.nulls(rows)
    if kind == pa.json_():
        return pa.array([draw.choice(['{"a": 1}', "[]"]) for _ in range(rows)]).cast(kind)
    if kind == pa.uuid():
        return pa.ExtensionArray.from_storage(kind, _filled(draw, kind.storage_type, rows))
    if types.is_dictionary(kind):
        places = pa.array(between(0, len(TEXTS) - 2), kind.index_type)
        return pa.DictionaryArray.from_arrays(places, TEXTS[::-1], ordered=kind.ordered)
    if types.is_struct(kind):
        return pa.StructArray.from_arrays([inner(f, rows) for f in kind], fields=list(kind))
    if types.is_nested(kind):
        is_fixed = types.is_fixed_size_list(kind)
        ends = np.cumsum([0, *([2] * rows if is_fixed else between(0, 3))])
        offsets = pa.py_buffer(ends.astype("i8" if types.is_large_list(kind) else "i4"))
        buffers, children = [None] + [offsets] * (not is_fixed), [inner(kind.field(0), ends[-1])]
        return pa.Array.from_buffers(kind, rows, buffers, children=children)
    if types.is_decimal(kind):
        whole = between(1 - 10**kind.precision, 10**kind.precision - 1)
        return pa.array([Decimal(f"{n}E-{kind.scale}") for n in whole], kind)
    if kind == pa.bool_():
        return pa.array(between(0, 1), pa.int8()).cast(kind)
    if not types.is_primitive(kind) and not types.is_fixed_size_binary(kind):
        return pa.array([draw.choice(TEXTS) for _ in range(rows)], pa.string()).cast(kind)
    ticks = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}.get(getattr(kind, "unit", "s"))
    if types.is_time(kind):
        return pa.array(between(0, 86400 * ticks - 1), f"int{kind.bit_width}").view(kind)
    if types.is_date(kind) or (types.is_timestamp(kind) and kind.unit != "ns"):
        a_day = 1 if types.is_date(kind) else 86400 * ticks
        return pa.array(between(*(a_day * n for n in _DAYS)), f"int{kind.bit_width}").view(kind)
    if types.is_floating(kind):
        numbers = [float("nan"), float("inf"), -0.0, 0.1, 65504.0, draw.random()]
        return pa.array(np.array(draw.choices(numbers, k=rows), f"f{kind.byte_width}"))
    width = kind.byte_width
    extremes = [b"\xff" * width, b"\0" * (width - 1) + b"\x80", b"\xff" * (width - 1) + b"\x7f"]
    data = b"".join(draw.choice([*extremes, *[draw.randbytes(width)] * 3]) for _ in range(rows))
    return pa.Array.from_buffers(kind, rows, [None, pa.py_buffer(data)])


def exact_values(column):
    """Python values that tell any two apart, and do not pass through Python's own times."""
    values = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    kind = values.type
    if isinstance(kind, pa.BaseExtensionType):
        return exact_values(values.storage)
    if types.is_struct(kind):
        rows = zip(*map(exact_values, values.flatten()), strict=True)
        return [row if each.is_valid else None for row, each in zip(rows, values, strict=True)]
    if types.is_nested(kind):
        return [exact_values(each.values) if each.is_valid else None for each in values]
    if types.is_temporal(kind):
        return values.view(f"int{kind.bit_width}").to_pylist()
    return [repr(value) for value in values.to_pylist()]
