"""The local readers against Spark's: the same types, values and row numbers."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from openpyxl import Workbook
from pyarrow import orc

from inputs_support import NUMBER, in_order, read
from nearjoin.engines.data_types import type_name
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.spark.engine import SparkEngine
from nearjoin.errors import InputError
from nearjoin.read.plain_types import plain_schema
from nearjoin.read.reading_log import ReadingLog

MOMENT = dt.datetime(2024, 2, 28, 1, 2, 3, 4000, dt.UTC)
COMMON = {
    "a.b": ["007", "", None],
    "tiny": pa.array([-128, 0, None], pa.int8()),
    "single": pa.array([0.1, float("inf"), None], pa.float32()),
    "flag": [True, False, None],
    "bytes": [b"\0\xff", b"", None],
    "day": [dt.date(1900, 1, 1), MOMENT.date(), None],
    "instant": [MOMENT, MOMENT.replace(year=1950), None],
    "price": [Decimal("1.50"), Decimal("-0.01"), None],
    "list": [[1, None], [], None],
    "struct": [{"x": 1, "y": ["a"]}, {"x": None, "y": None}, None],
    "map": pa.array([[("k", 1)], [], None], pa.map_(pa.string(), pa.int32())),
}


def write(path, columns, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, **options)


def parquet_types(folder):
    unsigned = {
        f"u{bits}": pa.array([2**bits - 1, 0, None], f"uint{bits}") for bits in (8, 16, 32, 64)
    }
    others = {
        "dictionary": pa.array(["a", "a", None]).dictionary_encode(),
        "large text": pa.array(["é", "", None], pa.large_string()),
        "large bytes": pa.array([b"a", b"", None], pa.large_binary()),
        "large list": pa.array([["a"], [], None], pa.large_list(pa.large_string())),
        "fixed bytes": pa.array([b"ab", b"cd", None], pa.binary(2)),
        "fixed list": pa.array([[1, 2], [3, 4], [5, 6]], pa.list_(pa.uint8(), 2)),
        "zoned": pa.array([MOMENT] * 3, pa.timestamp("ms", "Asia/Tokyo")),
        "clock": pa.array([MOMENT.replace(tzinfo=None)] * 3, pa.timestamp("ms")),
        "duration": [dt.timedelta(seconds=1), dt.timedelta(0), None],
    }
    write(folder / "a.parquet", COMMON | unsigned | others, row_group_size=2)


def int96(folder):
    times = [MOMENT, MOMENT.replace(year=9999), None]
    columns = {"at": times, "all": [times] * 3, "in": [{"at": MOMENT}] * 3}
    write(folder / "a.parquet", columns, use_deprecated_int96_timestamps=True, store_schema=False)


def partition_folders(folder):
    values = {
        "n": ["10", "09", "__HIVE_DEFAULT_PARTITION__"],
        "long": ["1", "3000000000", "-2"],
        "huge": ["1", "9" * 25, "2"],
        "real": ["1", "2.5", "-0.5"],
        "año%3A fiscal": ["a", "b", "c"],
        "day": ["2024-01-31", "2023-12-01", "2024-02-29"],
        "at": ["2024-01-31 01%3A02%3A03", "2024-01-31", "2024-02-01 00%3A00%3A00"],
        "text": ["007", "a%2Fb +é", "true"],
    }
    for row in range(3):
        names = (f"{key}={texts[row]}" for key, texts in values.items())
        write(folder.joinpath(*names, "a.parquet"), {"key": [row, row + 10]})


def partition_column_in_the_files(folder):
    for value in (2, 1):
        write(folder / f"k={value}/a.parquet", {"k": [7], "key": [value]})


def merged_schemas(folder):
    write(folder / "a.parquet", {"b": [1], "s": [{"x": 1}]})
    write(folder / "a b.parquet", {"c": ["x"], "b": [2]})
    write(folder / "B.parquet", {"s": [{"y": "z"}], "d": [[1.5]]})
    write(folder / "é.parquet", {"b": pa.array([], pa.int64())})


NAMES = [
    "a",
    "a b",
    "a!",
    "a#",
    "a%",
    "a-1",
    "a/b",
    "a0",
    "a[1]",
    "A",
    "z",
    "é",
    "字",
    "a~",
    "a{",
    "a+",
]


def file_order(folder):
    for name in NAMES:
        write(folder / f"{name}.parquet", {"name": [name, name.upper()]})


def text_file_order(folder):
    (folder / "a").mkdir()
    for name in NAMES:
        (folder / f"{name}.csv").write_text(f"name,n\n{name},1\n")


def orc_types(folder):
    clock = {"instant": pa.array([MOMENT, MOMENT, None]).cast(pa.timestamp("ns"))}
    for name in "ba":
        orc.write_table(pa.table(COMMON | clock | {"file": [name] * 3}), folder / f"{name}.orc")


def csv_files(folder):
    (folder / "k=1").mkdir()
    (folder / "k=1/b.csv").write_text('id,a.b\n1,""\n,\n2," x ""y"""\n\n3,NA\n')
    (folder / "k=1/a.csv").write_text("id,a.b\n" + "".join(f"{n},é{n}\n" for n in range(20_000)))


def json_of_mixed_types(folder):
    (folder / "a.jsonl").write_text(
        '{"m": "x", "n": 1, "big": 1, "o": {"b": 1}, "l": [1, "a"], "e": [], "z": null, "t": {}}\n'
        '{"m": 1.50, "n": 2.5, "big": 123456789012345678901234, "o": {"a": "é\\n"}, "l": [[2]]}\n'
        '{"m": {"k": [1e2, true, null, "\\u00e9"]}, "n": 1e400, "d": "2024-01-31"}\n'
        '{"m": true, "n": -0.0, "o": null, "l": [null], "d": ""}\n'
        '{"m": [1,  2], "n": 9007199254740993, "t": {}}\n'
        "{}\n"
    )


def json_array(folder):
    (folder / "a.json").write_text(
        '[{"m": "x", "big": 123456789012345678901234, "v": [1, 0.5]},\n'
        ' {"m": {"k": [1.50,  1e2]}, "big": -1}, {"m": 1.50}, {"m": 7}, {"m": 1e-5}]'
    )


def json_of_one_type(folder):
    (folder / "a.jsonl").write_text(
        '{"s": "2024-01-31", "n": 1, "big": 123456789012345678901234, "o": {"b": [0.1]}}\n'
        '{"s": "\\ud83d\\ude00\\u0000", "n": 0.1, "o": {"a": true}, "e": []}\n'
    )


def plain_text(folder):
    (folder / "a.txt").write_text('a,"b\r\n\n c \rd', "utf-8-sig")


def workbook(folder):
    book = Workbook()
    for row in (["a.b", "n"], ["007", 1], [], [None, dt.date(2024, 1, 31)]):
        book.active.append(row)
    book.save(folder / "a.xlsx")


def matrices(folder):
    for name in "ba":
        np.save(folder / f"{name}.npy", np.arange(6, dtype=">f2").reshape(3, 2) + ord(name))


def delta_table(folder):
    rows = pa.table(COMMON | {"key": [1, 2, 3]})
    for _ in range(2):
        write_deltalake(folder, rows, mode="append", partition_by=["flag", "day"])
    DeltaTable(folder).delete("key = 2")


QUICK = [parquet_types, int96, partition_folders, partition_column_in_the_files, merged_schemas]
QUICK += [file_order, orc_types, csv_files, json_of_mixed_types, json_array, json_of_one_type]
QUICK += [text_file_order, delta_table]
SLOW = [plain_text, workbook, matrices]


def outcome(engine, folder):
    log = ReadingLog()
    scan = read(engine, folder, log)
    rows = in_order(scan)
    types = [(field.name, type_name(field.type)) for field in rows.schema]
    return types, rows.cast(plain_schema(rows.schema)).to_pydict(), scan.untyped, log


@pytest.mark.parametrize("make", [*QUICK, *(pytest.param(m, marks=pytest.mark.slow) for m in SLOW)])
def test_spark_reads_the_same(spark, tmp_path, make):
    make(tmp_path)
    local, on_spark = (outcome(engine, tmp_path) for engine in (LocalEngine(), SparkEngine(spark)))
    for found, expected in zip(local, on_spark, strict=True):
        assert found == expected


@pytest.mark.parametrize("name", ["a.parquet", "a.csv"])
def test_one_row_group_or_one_large_file_is_divided_among_the_cores(tmp_path, name):
    keys = [f"{n:040}" for n in range(100_000)]
    write(tmp_path / "a.parquet", {"key": keys, "unused": keys}, row_group_size=len(keys))
    (tmp_path / "a.csv").write_text("key,unused\n" + "".join(f"k{key},x\n" for key in keys))
    engine = LocalEngine()
    engine.cores = 4
    used, whole = read(engine, tmp_path / name).open(["unused"], NUMBER, whole=True)
    sizes = [sum(map(len, partition())) for partition in used.partitions()]
    assert len(sizes) == engine.cores
    assert max(sizes) < 1.5 * len(keys) / engine.cores
    for rows in (used.collect(), whole.collect()):
        assert [int(key[1:]) for key in rows["key"].to_pylist()] == rows[NUMBER].to_pylist()


def test_a_far_time_in_orc_is_left_to_spark(spark, tmp_path):
    far = MOMENT.replace(year=9999)
    orc.write_table(pa.table({"until": [far]}), path := tmp_path / "far.orc")
    with pytest.raises(InputError, match="--engine spark"):
        in_order(read(LocalEngine(), path))
    assert in_order(read(SparkEngine(spark), path))["until"].to_pylist() == [far]
