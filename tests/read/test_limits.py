"""Past a limit comes status 2, and a message with the file, the limit and the remedy."""

import bz2
import gzip
import json
import re
import subprocess
import sys
import tracemalloc
from random import Random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl import Workbook
from pyarrow import feather

from commands import kept, read_rows, refusal
from inputs_support import only_on_spark, slow_on_spark
from nearjoin.cli import main
from nearjoin.read import limits

OPTIONS = ("--on=name", "--threshold=1")


def nested(levels):
    return '{"name": "owl", "x": ' + '{"a": [' * (levels // 2) + "1" + "]}" * (levels // 2) + "}"


def nested_column(levels):
    value = 1
    for _ in range(levels):
        value = [value]
    return pa.table({"name": ["owl"], "x": [value]})


@slow_on_spark
def test_the_deepest_json_and_the_deepest_column_are_read(engine_name, tmp_path):
    (path := tmp_path / "a.jsonl").write_text(nested(limits.MOST_JSON_LEVELS - 1))
    assert read_rows(kept(engine_name, path, "--format=json")) == [json.loads(path.read_text())]
    assert len(read_rows(kept(engine_name, path))) == 1
    pq.write_table(given := nested_column(limits.MOST_TYPE_LEVELS), path := tmp_path / "a.parquet")
    assert read_rows(kept(engine_name, path)) == given.to_pylist()


def wide_sheet(path):
    book = Workbook()
    book.active["XFD1"] = "stray"
    for row in range(1, 4000):
        book.active.cell(row, 1, "name")
    book.save(path)


def long_line(path):
    with path.open("w") as file:
        file.writelines(["name\nowl\n", *["x" * (1 << 20)] * 65])


KEYS = [f"k{n}" for n in range(limits.MOST_COLUMNS + 1)]
CASES = {
    "deep.jsonl": (
        lambda path: path.write_text(f"{nested(2)}\n{nested(200)}"),
        "line 2: .* 200 levels",
    ),
    "deeper.jsonl": (lambda path: path.write_text(nested(10**6)), "line 1: .* 200 levels"),
    "deep.json": (lambda path: path.write_text(f"[\n{nested(10**6)}]"), "line 2: .* 200 levels"),
    "deep.feather": (
        lambda path: feather.write_feather(nested_column(49), path),
        "'x' .* 48 levels",
    ),
    "deep.parquet": (lambda path: pq.write_table(nested_column(60), path), "nested"),
    "wide.csv": (lambda path: path.write_text(",".join(KEYS)), "line 1: .* 20,000"),
    "wide.jsonl": (
        lambda path: path.write_text("".join(f'{{"{k}": 1}}\n' for k in KEYS)),
        "line 20001: .* 20,000",
    ),
    "wide.feather": (
        lambda path: feather.write_feather(pa.table(dict.fromkeys(KEYS, pa.nulls(0))), path),
        "20,000",
    ),
    "wide.xlsx": (wide_sheet, "row 3,052: .* 50,000,000 cells"),
    "long.csv": (long_line, "line 3: .* 67,108,864 characters"),
}


@pytest.mark.parametrize("name", CASES)
def test_refusals(tmp_path, capsys, name):
    make, message = CASES[name]
    make(tmp_path / name)
    found = refusal(capsys, "dedup", tmp_path / name, *OPTIONS)
    assert name in found
    assert re.search(message, found)


@slow_on_spark
def test_a_file_that_swells_is_refused_before_it_is_parsed(engine_name, tmp_path, capsys):
    rows = gzip.compress(b"owl,1\n" * (1 << 22))
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"name,n\n") + rows * 100)
    tracemalloc.start()
    try:
        message = refusal(capsys, "dedup", path, *OPTIONS, f"--engine={engine_name}")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "a.csv.gz: it unpacks to over" in message
    assert peak < 64 << 20


@slow_on_spark
def test_so_is_one_that_is_not_the_first(engine_name, tmp_path, capsys):
    """The parser would stop at its third line."""
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"name,n\nowl,1\n"))
    rows = gzip.compress(b"owl,1\n" * (1 << 22))
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(b"name,n\nowl,1\na,b,c\n") + rows * 100)
    message = refusal(capsys, "dedup", tmp_path, *OPTIONS, f"--engine={engine_name}")
    assert "b.csv.gz: it unpacks to over" in message


@pytest.mark.slow
@only_on_spark
@pytest.mark.parametrize(("name", "opener"), [("b.csv", open), ("b.csv.gz", gzip.open)])
def test_a_long_line_is_refused_before_spark_holds_it(
    engine_name, lake, tmp_path, capsys, name, opener
):
    (tmp_path / "a.csv").write_text("name\nowl\n")
    with opener(tmp_path / name, "wt") as file:
        file.writelines(["name\nowl\n", *["x" * (1 << 20)] * 65, "\nfox\n"])
    for folder in (tmp_path, lake):
        message = refusal(capsys, "dedup", folder, *OPTIONS, f"--engine={engine_name}")
        is_numbered = folder == tmp_path or name.endswith(".gz")
        assert f"{name}{', line 3' if is_numbered else ' has a line of over'}" in message
        assert "67,108,864" in message


@only_on_spark
def test_a_packed_file_at_a_uri_may_end_in_the_byte_of_a_newline(
    engine_name, lake, tmp_path, capsys
):
    """Spark drops that byte. The file must be measured all the same, and whole."""
    packed = (bz2.compress(b"name\nowl%d\n" % number, 1) for number in range(100_000))
    (tmp_path / "in").mkdir()
    last = next(each for each in packed if each.endswith(b"\n"))
    (path := tmp_path / "in/a.csv.bz2").write_bytes(last)
    assert main(["preview", f"{lake}/in", f"--engine={engine_name}"]) == 0
    # The parser would stop at the second line.
    swelling = bz2.compress((b"x" * 1023 + b"\n") * (1 << 13), 1) * 40
    path.write_bytes(bz2.compress(b"name\na,b\n") + swelling + last)
    message = refusal(capsys, "dedup", f"{lake}/in", *OPTIONS, f"--engine={engine_name}")
    assert "a.csv.bz2: it unpacks to over" in message


@pytest.mark.slow
@only_on_spark
def test_a_long_line_is_refused_in_a_large_file_at_a_uri(engine_name, lake, tmp_path, capsys):
    """It is larger than the JVM's heap."""
    rows = Random(0).randbytes(34 << 20).hex("\n", 1 << 10).encode()
    start, line = gzip.compress(b"name\n" + rows + b"\n", 1), gzip.compress(b"x" * (1 << 26)) * 40
    (tmp_path / "a.csv.gz").write_bytes(start + line)
    message = refusal(capsys, "dedup", lake, *OPTIONS, f"--engine={engine_name}")
    assert "a.csv.gz, line 34818" in message


def test_an_empty_text_file_has_no_rows(engine_name, tmp_path):
    (path := tmp_path / "a.txt").touch()
    assert read_rows(kept(engine_name, path, on="text")) == []


def test_an_object_with_ever_new_keys_is_text(tmp_path):
    rows = [{"name": f"n{n}", "counts": {f"word {n}": n}} for n in range(1100)]
    (path := tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, rows)))
    assert read_rows(kept("local", path), by="name")[0]["counts"] == '{"word 0": 0}'


@pytest.mark.slow
def test_a_line_of_a_large_bzip2_that_does_not_fit_the_heap(tmp_path):
    """Spark's own reader would run out of memory."""
    rows = bz2.compress(Random(0).randbytes(1 << 20).hex("\n", 1 << 10).encode() + b"\n")
    line = bz2.compress(b"x" * (1 << 25)) * 40
    (path := tmp_path / "a.csv.bz2").write_bytes(bz2.compress(b"name\n") + rows * 33 + line)
    call = ["dedup", path, *OPTIONS, "--conf=spark.driver.memory=600m"]
    ended = subprocess.run(
        [sys.executable, "-m", "nearjoin", *call], capture_output=True, text=True, check=False
    )
    assert ended.returncode == 2, ended.stderr
    assert "a.csv.bz2, line 33794: the line has over" in ended.stderr
    assert "Traceback" not in ended.stderr
