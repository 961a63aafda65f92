"""Each function of `engines.expressions` gives on the local engine what it gives on Spark."""

import datetime as dt
import random
import time
from decimal import Decimal

import pyarrow as pa
import pytest

from nearjoin.engines import expressions as e
from nearjoin.engines.expressions import col, lit
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.spark.engine import SparkEngine
from nearjoin.engines.spelling import spell
from spark_support import settings_of

DRAW = random.Random(0)
NAN, INF = float("nan"), float("inf")
TIMES = [
    dt.datetime(2020, month, 2, 3, 4, 50, us) for month, us in [(1, 0), (7, 120), (3, 500_000)]
]
TIMES += [dt.datetime(1969, 12, 31, 23, 59, 59, 999_999), dt.datetime(2000, 1, 10)]
VALUES = {
    "long": pa.array([0, -1, 2**63 - 1, -(2**63), 2**53 + 1, 7]),
    "int": pa.array([0, -1, 2**31 - 1, 100], pa.int32()),
    "byte": pa.array([-128, 5], pa.int8()),
    "truth": pa.array([True, False]),
    "double": pa.array(
        [0.0, -0.0, 0.001, 1e-4, 2019.0, 1e7, 12345678.0, -1.5e300, NAN, -NAN, INF, -INF]
    ),
    "float": pa.array([0.1, -0.0, 1e10, 9999999.0, 0.00099, NAN], pa.float32()),
    "text": pa.array(["", " é ", "\U0001f600", *("x" * size for size in range(70))]),
    "bytes": pa.array([DRAW.randbytes(size) for size in (0, 3, 4, 31, 32, 33, 1000)]),
    "narrow": pa.array(
        [Decimal("0.00000001"), Decimal(0), Decimal("-12.5"), Decimal("0.35"), Decimal("19.99")],
        pa.decimal128(18, 8),
    ),
    "wide": pa.array([0, -1, 127, 128, -128, -129, 10**30], pa.decimal128(38, 2)),
    "date": pa.array([dt.date(1, 1, 1), dt.date(1969, 12, 31), dt.date(9999, 12, 31)]),
    "instant": pa.array(TIMES, pa.timestamp("us", "UTC")),
    "clock": pa.array(TIMES, pa.timestamp("us")),
    "words": pa.array([[], ["a", None, "", "bc"], [None]]),
    "numbers": pa.array([[1.5, None], [], [-0.0]], pa.list_(pa.float32())),
    "fields": pa.array([{"a": 1, "b": "x"}, {"a": None, "b": "y"}]),
    "written": pa.array(
        [
            *(
                "1",
                " +1.50 ",
                "-.5e1",
                "1.",
                "1e999",
                "7d",
                "-Infinity",
                "nan",
                "inf",
                "1,5",
                "x",
                "",
            ),
            *(
                "128",
                "0.005",
                "99999999999999999999",
                "yes",
                "F",
                "2024-1-2",
                "2024-02-30",
                "2024-03",
            ),
            *("2024-01-02 3:04", "2024-07-02T03:04:05.1234567", "2024-01-02 03:04:05Z"),
            *("2024-01-02T03:04:05-0130", "2024-01-02 03:04:05 Asia/Tokyo", "2024-01-02 25:00:00"),
        ]
    ),
}
ROWS = 80
TABLE = pa.table(
    {
        name: values.take([*range(len(values)), *[None] * ROWS][:ROWS])
        for name, values in VALUES.items()
    }
    | {"id": range(ROWS)}
)
SCALARS = ("long", "int", "byte", "truth", "text", "narrow", "wide", "date", "instant", "clock")
PARSED = (pa.float64(), pa.int8(), pa.int64(), pa.decimal128(5, 2), pa.bool_(), pa.date32())
BIG, SMALL, IS_ODD = col("long"), col("int"), (col("id") % 2).equals(1)
EXPRESSIONS = {
    **{f"hash of {name}": e.xxhash64(col(name)) for name in VALUES},
    "hash of several": e.xxhash64(lit("sample"), BIG, lit(0), col("words"), lit(1, pa.int32())),
    **{f"text of {name}": e.text(col(name)) for name in SCALARS},
    **{f"parsed as {kind}": col("written").parse(kind) for kind in PARSED},
    "parsed as a time": col("written").parse(pa.timestamp("us", "UTC")),
    "joined": e.join_texts(" ", col("text"), col("written"), e.text(SMALL)),
    "elements joined": e.join_elements(col("words")),
    "logic": (col("truth") & IS_ODD) | ~(SMALL < 1),
    "comparisons": e.array(BIG <= 0, BIG > 0, col("text") >= "x", col("text").differs_from("")),
    "equal structs": e.struct(a=col("id"), b=lit("x")).equals(e.struct(a=BIG, b=lit("x")))
    & (col("id") < 6),
    "arithmetic": (col("id") * 3 + -1) / 2,
    "modulo": e.array(BIG % 64, BIG % 7, BIG >> 11),
    "floor of log2": e.floor(e.log2(col("id") + 1) * 2),
    "missing": e.array(e.is_null(SMALL), e.is_nan(col("double")), col("id").is_in([1, 3])),
    "chosen": e.array(
        e.when(col("truth"), BIG), e.when(SMALL > 0, lit(1), lit(2)), e.coalesce(BIG, lit(9))
    ),
    "field": col("fields").field("b"),
    "casts": e.struct(
        a=BIG.cast(pa.float64()),
        b=SMALL.cast(pa.decimal128(38, 2)),
        c=col("date").cast(pa.string()),
    ),
    "decimals as floats": e.concatenate(
        e.array(col("narrow").cast(pa.float64())),
        e.array(col("narrow")).cast(pa.list_(pa.float64())),
    ),
    "first group": col("text").first_group(r"^(.)\d*$"),
    "head": col("text").head(2),
    "trimmed": col("written").trim(" 1").matches(r"(?i)^[-+]?(\d|inf)"),
    "lengths": e.array(
        e.count_bytes(col("text")), e.count_characters(col("text")), e.count_elements(col("words"))
    ),
    "concatenated": e.concatenate(col("numbers"), e.array(col("float")), col("numbers")),
}


def evaluated(engine):
    rows = engine.table(TABLE.slice(0)).select("id", **EXPRESSIONS)
    return rows.schema, rows.collect().sort_by("id")


@pytest.fixture(scope="module", params=["UTC", "America/St_Johns"])
def both(request, spark):
    """Spark's zone is by default the machine's."""
    with (
        pytest.MonkeyPatch.context() as patch,
        settings_of(spark, {"spark.sql.session.timeZone": request.param}),
    ):
        patch.setenv("TZ", request.param)
        time.tzset()
        found = evaluated(LocalEngine()), evaluated(SparkEngine(spark))
    time.tzset()
    return found


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_the_engines_agree(both, name):
    (local_schema, local), (spark_schema, on_spark) = both
    assert local_schema.field(name).type == spark_schema.field(name).type
    assert list(map(repr, local[name].to_pylist())) == list(map(repr, on_spark[name].to_pylist()))
    assert local[name].null_count < ROWS


def test_a_slice_is_hashed_as_the_whole_is():
    hashes = {name: e.xxhash64(col(name)) for name in VALUES}
    whole, part = (LocalEngine().table(t).select(**hashes).collect() for t in (TABLE, TABLE[1:]))
    assert whole[1:] == part


@pytest.mark.parametrize("name", ["double", "float"])
def test_floats_are_spelled_as_java_does(spark, name):
    on_spark = SparkEngine(spark).table(TABLE).select("id", text=e.text(col(name))).collect()
    assert (
        spell(TABLE[name].combine_chunks()).to_pylist()
        == on_spark.sort_by("id")["text"].to_pylist()
    )
