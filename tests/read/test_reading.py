import bz2
import csv
import gzip
import json
import random

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
import pytest
from openpyxl import Workbook
from pyarrow import orc
from pyspark.sql import functions as F

from inputs_support import (
    in_order,
    on_both_engines,
    only_on_spark,
    read,
    rows_in_order,
    slow_on_spark,
    table_of,
)
from nearjoin.engines.data_types import type_name
from nearjoin.engines.spark.read import text_input
from nearjoin.engines.spark.read.read_failures import damaged_files_as_input_errors
from nearjoin.engines.spark.read.text_check import check_text
from nearjoin.errors import InputError
from nearjoin.read import npy_files
from nearjoin.read.dialect import Dialect
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import Source
from spark_support import settings_of

NAMES_THE_FILE = not pyspark.__version__.startswith(("4.0.", "4.1."))
CORRUPT_FOOTER = r"(a\.parquet" + "|A Parquet file of .*" * (not NAMES_THE_FILE) + ") is corrupt"


def types_of(scan):
    return [(field.name, type_name(field.type)) for field in scan.schema]


def is_parsed_by_spark(scan):
    if scan.engine.name == "local":
        return False
    return "MapInArrow" not in scan.frame._jdf.queryExecution().analyzed().toString()


@pytest.fixture
def small_splits(engine):
    if engine.name == "local":
        yield
        return
    with settings_of(engine.spark, {"spark.sql.files.maxPartitionBytes": "9000"}):
        yield


@on_both_engines(
    ("encoding", "breaks", "suits_spark"),
    [("utf-8-sig", "", True), ("utf-8", "\r\n\0", False)],
    [("utf-16-be", "\n\u0a05", False)],
)
@pytest.mark.usefixtures("small_splits")
def test_random_csv_folder_reads_back_equal_and_in_order(
    engine, tmp_path, encoding, breaks, suits_spark
):
    rng = random.Random(1)
    pieces = [*"a ,\"'\\#\té字" + breaks, "NA", "007", "null", '""']
    rows = [
        ["".join(rng.choices(pieces, k=rng.randrange(5))), str(n), rng.choice(['"', "", "x\\"])]
        for n in range(1500)
    ]
    header = ["a.b", "_metadata", "`c d"]
    folder = tmp_path / "sales [2024] 100%"
    folder.mkdir()
    for name, part in {"a": rows[:5], "b": rows[5:1400], "c": [], "d": rows[1400:]}.items():
        with (folder / f"{name}.csv").open("w", encoding=encoding, newline="") as file:
            csv.writer(file).writerows([header, *part])
    table = read(engine, folder)
    assert types_of(table) == [(name, "string") for name in header]
    assert is_parsed_by_spark(table) == (suits_spark and engine.name == "spark")
    assert rows_in_order(table) == [[cell or None for cell in row] for row in rows]


def check_spread(scan, least):
    """Locally a table this small is one partition."""
    if scan.engine.name == "spark":
        frame = getattr(scan, "_texts", scan).frame
        assert frame.select(F.spark_partition_id()).distinct().count() >= least


@slow_on_spark
@pytest.mark.usefixtures("small_splits")
def test_one_file_is_parsed_by_many_tasks_and_loses_no_row(engine, tmp_path):
    cell = 'x\n7, "looks like a row"\n8, y'
    rows = [[str(n), cell if n % 2 else '5" disk'] for n in range(1500)]
    quoted = '"' + cell.replace('"', '""') + '"'
    lines = [f"{n}, {quoted if text == cell else text}" for n, text in rows]
    lines.insert(1200, "short")
    (tmp_path / "a.csv").write_text("\n".join(["Disks", "", "id, note", *lines]), "utf-16")
    log = ReadingLog()
    table = read(engine, tmp_path, log, sets_aside=True)
    assert [(row["line"], row["text"]) for row in log.set_aside] == [(2404, "short")]
    check_spread(table, 6)
    assert rows_in_order(table) == rows


@slow_on_spark
@pytest.mark.usefixtures("small_splits")
def test_a_json_array_on_one_line_is_parsed_by_many_tasks(engine, tmp_path):
    objects = [{"id": n, "parts": [{"text": '},{"id":0}'}] * (n % 3)} for n in range(1500)]
    (tmp_path / "a.json").write_text(json.dumps(objects))
    table = read(engine, tmp_path)
    check_spread(table, 6)
    assert rows_in_order(table) == [list(value.values()) for value in objects]


@on_both_engines(["title"], [("",)], [("Counts\n\n",)])
def test_a_gzip_file_is_spread_after_it_is_read(engine, tmp_path, monkeypatch, title):
    monkeypatch.setattr(text_input, "_LEAST_TASK_BYTES", 100)
    text = f"{title}a,b\n" + "".join(f"{n},x\n" for n in range(300))
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text.encode()))
    table = read(engine, tmp_path)
    check_spread(table, 2)
    assert rows_in_order(table) == [[str(n), "x"] for n in range(300)]


@slow_on_spark
@pytest.mark.usefixtures("small_splits")
def test_a_bzip2_file_is_split(engine, tmp_path):
    rng = random.Random(2)
    rows = [[str(n), f"{rng.random()}\n{rng.random()}"] for n in range(9000)]
    text = "a,b\n" + "".join(f'{key},"{cell}"\n' for key, cell in rows)
    (tmp_path / "a.csv.bz2").write_bytes(bz2.compress(text.encode(), compresslevel=1))
    table = read(engine, tmp_path)
    check_spread(table, 2)
    assert rows_in_order(table) == rows


@slow_on_spark
def test_each_file_of_a_folder_has_its_own_dialect(engine, tmp_path):
    (tmp_path / "a.csv").write_text('id,name\n1,"Köln; x"\n', "utf-8")
    (tmp_path / "b.csv").write_text("Towns\nID;Name\n2;Köln, y\n", "latin-1")
    (tmp_path / "c.csv").write_text("id\tname\r3\tKöln\r", "utf-16")
    (tmp_path / "d.csv").write_text("id, name\n4, Köln\n")
    expected = [["1", "Köln; x"], ["2", "Köln, y"], ["3", "Köln"], ["4", "Köln"]]
    assert rows_in_order(read(engine, tmp_path / "*.csv")) == expected


@slow_on_spark
def test_nul_inside_quotes_is_kept(engine, tmp_path):
    (tmp_path / "a.csv").write_bytes(b'a,b\n"x""\0,",1\n')
    assert rows_in_order(read(engine, tmp_path)) == [['x"\0,', "1"]]


@slow_on_spark
def test_code_page_delimiter_and_gzip(engine, tmp_path, caplog):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress("a;b\n€5;café\n".encode("cp1252")))
    (tmp_path / "b.csv").write_text("a;b\né;\n")
    table = read(engine, tmp_path, encoding="windows-1252", delimiter=";")
    assert rows_in_order(table)[0] == ["€5", "café"]
    assert "looks like UTF-8" in caplog.text


@on_both_engines(
    ("files", "message"),
    [
        ({"a.csv": b"a,b\n" + b"1,\xc3\xa9\n" * 5000 + b"3,\xe9"}, r"a\.csv, line 5002: byte 0xE9"),
        ({"a.parquet": b"PAR1" + b"x" * 50 + b"\x10\0\0\0PAR1"}, CORRUPT_FOOTER),
    ],
    [
        ({"a.csv": b"a,b\n1,2\n", "b.csv": b"b,c\n1,2\n"}, r"b\.csv has another header"),
        ({"a.csv": b"a,b\n1,2\n", "b.csv": b"a;b|c\n1;2|3\n"}, r"b\.csv, line 1: .* --delimiter"),
        ({"a.csv": b""}, "is empty"),
        ({"a.csv.gz": gzip.compress(b"a,b\n" * 99)[:-12]}, r"a\.csv\.gz is corrupt"),
        ({"a.jsonl": b'{"a":1}\n' * 2000 + b'{"a":1}{"a":2}'}, "line 2001: malformed JSON"),
        ({"a.jsonl": b'{"a":1,"a":2}'}, "line 1: the key 'a' appears twice"),
    ],
)
@pytest.mark.usefixtures("small_splits")
def test_faults_name_the_file(engine, tmp_path, files, message):
    for name, contents in files.items():
        (tmp_path / name).write_bytes(contents)
    with pytest.raises(InputError, match=message):
        read(engine, tmp_path)


@slow_on_spark
def test_json_lines_keep_their_types(engine, tmp_path):
    path = tmp_path / "a.jsonl"
    path.write_bytes(b'\xef\xbb\xbf{"id":7,"s":"007","t":[1,2]}\r\n\r\n{"id":3}\r\n')
    assert rows_in_order(read(engine, path)) == [[7, "007", [1, 2]], [3, None, None]]


@on_both_engines(("title", "suits_spark"), [("", True)], [("Towns\n", False)])
def test_partitioned_latin_1(engine, tmp_path, title, suits_spark):
    for folder, header in {"k=007": "id;Name", "k=a%2Fb +c": "ID;name"}.items():
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "a.csv").write_text(f"{title}{header}\n1;Köln\n;\n", "latin-1")
    table = read(engine, tmp_path)
    assert (table.columns, table.untyped) == (["id", "Name", "k"], True)
    assert is_parsed_by_spark(table) == (suits_spark and engine.name == "spark")
    assert rows_in_order(table) == [["1", "Köln", "007"], ["1", "Köln", "a/b +c"]]


@on_both_engines(
    ("text", "encoding"),
    [('[\n{"id": 7, "a.b": "007", "t": [1, 2.5]},\n{"id":\n3}]\n', "utf-8")],
    [('{"id": 7, "a.b": "007", "t": [1, 2.5]}\n{"id"\n{"id": 3}\n', "utf-16")],
)
def test_json_that_spark_cannot_read(engine, tmp_path, text, encoding):
    (tmp_path / "a.json").write_text(text, encoding)
    table = read(engine, tmp_path, sets_aside=True)
    assert types_of(table) == [("a.b", "string"), ("id", "bigint"), ("t", "array<double>")]
    assert rows_in_order(table) == [["007", 7, [1, 2.5]], [None, 3, None]]


@slow_on_spark
def test_plain_text(engine, tmp_path):
    (tmp_path / "a.txt").write_text('a,"b\r\n\n c \rd', "utf-8-sig")
    assert rows_in_order(read(engine, tmp_path)) == [['a,"b'], [" c "], ["d"]]


@slow_on_spark
def test_orc_and_xlsx(engine, tmp_path):
    orc.write_table(pa.table({"a.b": ["007"], "n": [1]}), tmp_path / "a.orc")
    book = Workbook()
    for row in (["a.b", "n"], ["007", 1]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    typed, untyped = read(engine, tmp_path / "a.orc"), read(engine, tmp_path / "a.xlsx")
    assert typed.columns == untyped.columns == ["a.b", "n"]
    assert (rows_in_order(typed), typed.untyped) == ([["007", 1]], False)
    assert (rows_in_order(untyped), untyped.untyped) == ([["007", "1"]], True)


def test_npy_rows_keep_their_order_across_tasks(engine, tmp_path, monkeypatch):
    monkeypatch.setattr(npy_files, "_BLOCK_BYTES", 100)
    matrix = np.asfortranarray(np.random.default_rng(0).random((30, 3)))
    np.save(tmp_path / "a.npy", matrix)
    assert rows_in_order(read(engine, tmp_path)) == [[row] for row in matrix.tolist()]


def test_parquet_folder_loses_no_file_and_no_column(engine, tmp_path):
    (tmp_path / "later").mkdir()
    pq.write_table(pa.table({"a": [1]}), tmp_path / "first.parquet")
    pq.write_table(pa.table({"a": [2], "b": ["x"]}), tmp_path / "later/second.parquet")
    unlisted = Source("remote", (f"file://{tmp_path}",), format=None)
    on_spark = engine.name == "spark"
    table = engine.scan(unlisted, Dialect(), ReadingLog()) if on_spark else read(engine, tmp_path)
    assert rows_in_order(table) == [[1, None], [2, "x"]]


def test_damaged_parquet_page(engine, tmp_path):
    path = tmp_path / "a.parquet"
    pq.write_table(pa.table({"a": [f"text {n}" for n in range(999)]}), path)
    data = path.read_bytes()
    path.write_bytes(data[:40] + b"\xff" * 999 + data[1039:])
    table = read(engine, path)
    with pytest.raises(InputError, match=r"a\.parquet is corrupt"), damaged_files_as_input_errors():
        table_of(table).collect()


@only_on_spark
def test_unknown_scheme(engine):
    with pytest.raises(InputError, match=r"Cannot read nosuch:///a\.csv: No FileSystem"):
        read(engine, "nosuch:///a.csv")


@slow_on_spark
@pytest.mark.parametrize(
    ("name", "encoding", "count"),
    [
        ("dblp-acm/DBLP2.csv", "latin-1", 2616),
        ("dblp-acm/ACM.csv", "utf-8", 2294),
        ("abt-buy/Abt.csv", "latin-1", 1081),
        ("abt-buy/Buy.csv", "utf-8", 1092),
        ("febrl/dataset4a.csv", "utf-8", 5000),
        ("febrl/dataset4b.csv", "utf-8", 5000),
        ("musicbrainz/songs.csv", "utf-8", 19375),
    ],
)
def test_published_tables_read_whole(engine, data_dir, name, encoding, count):
    with (data_dir / name).open(encoding=encoding, newline="") as file:
        header, *rows = csv.reader(file, skipinitialspace="febrl" in name)
    table = read(engine, data_dir / name)
    assert (table.columns, len(rows)) == (header, count)
    assert rows_in_order(table) == [[cell or None for cell in row] for row in rows]


@slow_on_spark
def test_csv_spectrum(engine, data_dir):
    paths = sorted((data_dir / "csv/csv-spectrum/csvs").glob("*.csv"))
    assert paths
    for path in paths:
        expected = json.loads((path.parents[1] / f"json/{path.stem}.json").read_text())
        found = in_order(read(engine, path)).to_pylist()
        assert [{name: cell or "" for name, cell in row.items()} for row in found] == expected, (
            path.name
        )


@pytest.mark.parametrize(("name", "text"), [("csv", "a,b\n1,2\n"), ("json", '{"a": 1}\n')])
@only_on_spark
def test_a_file_that_arrives_after_the_check_is_not_read_unchecked(
    engine, tmp_path, monkeypatch, name, text
):
    def check_and_add_a_file(*arguments):
        (tmp_path / f"late.{name}").write_text(text)
        return check_text(*arguments)

    (tmp_path / f"early.{name}").write_text(text)
    monkeypatch.setattr("nearjoin.engines.spark.read.text_input.check_text", check_and_add_a_file)
    with pytest.raises(InputError, match="changed while it was read"):
        read(engine, tmp_path)
