"""The local engine writes CSV and JSON as Spark does."""

import datetime as dt
from decimal import Decimal

import pyarrow as pa
import pytest

from nearjoin.engines.base import Writing
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.spark.engine import SparkEngine
from nearjoin.storage.store import Store

MOMENT = dt.datetime(2024, 2, 28, 1, 2, 3, 4, dt.UTC)
TEXTS = ["", " a ", 'say "hi"', "a,b", "a\nb", "a\r\nb", "\\", "#", "é\t字😀", "\x1b\x7f/", None]
NUMBERS = [1.0, -0.0, 0.1, 1e7, 1e-3, 1e-4, 123456.789, 1e21, float("nan"), float("-inf"), None]
COLUMNS = {
    'a "b", c': TEXTS,
    "double": NUMBERS,
    "float": pa.array(NUMBERS, pa.float32()),
    "long": [-(2**63), 0],
    "flag": [True, False],
    "bytes": [b"\0\xff", b""],
    "price": [Decimal("1.50"), Decimal("-0.01"), Decimal(0)],
    "fine": [Decimal("0.0000000001"), Decimal(0), Decimal(100)],
    "day": [MOMENT.date(), dt.date(1900, 1, 1)],
    "instant": [MOMENT, MOMENT.replace(year=1950, microsecond=0)],
    "clock": [MOMENT.replace(tzinfo=None), MOMENT.replace(tzinfo=None, second=0, microsecond=0)],
    "texts": [TEXTS, []],
    "numbers": [NUMBERS],
    "struct": [{"at": MOMENT, "bytes": b"a", "in": [{"x": None}, {"x": 1}]}, {}],
    "map": pa.array([[(1, "a"), (2, None)], [], *[None] * 9], pa.map_(pa.int32(), pa.string())),
    "nothing": [],
}
EVERY_TYPE = pa.table(
    {
        name: cells if len(cells) == len(TEXTS) else cells + [None] * (len(TEXTS) - len(cells))
        for name, cells in COLUMNS.items()
    }
)


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize("rows", [EVERY_TYPE, EVERY_TYPE.select([0])], ids=["all", "one column"])
def test_spark_writes_the_same(spark, tmp_path, form, rows):
    written = []
    for engine in (LocalEngine(), SparkEngine(spark)):
        engine.table(rows).exchange(None).write(
            Store.at(str(tmp_path), None), engine.name, Writing(form)
        )
        (file,) = (tmp_path / engine.name).glob(f"part-*.{form}")
        # Spark's JSON escapes have capitals.
        written.append(file.read_bytes().decode().replace("u001B", "u001b").split("\n"))
    assert written[0] == written[1]
