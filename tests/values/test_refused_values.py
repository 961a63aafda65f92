"""A value that cannot come back as it was is refused by name, also by Spark's own sources."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from commands import kept, read_rows, refusal
from inputs_support import on_both_engines, only_on_spark, slow_on_spark
from nearjoin.read.parquet_files import may_have_distant_times


def nested_texts(last):
    """Columns whose second row has these bytes as text. U+FFFD itself is valid."""
    texts = pa.array(["é\ufffd😀".encode(), last]).view(pa.string())
    fine = pa.array(["a", "b"])
    lists = pa.ListArray.from_arrays([0, 1, 2], texts)
    return {
        "text": texts,
        "list": lists,
        "struct": pa.StructArray.from_arrays([fine, lists, pa.array([1, 2])], ["a", "b.c", "n"]),
        "twins": pa.StructArray.from_arrays([fine, texts], ["a", "A"]),
        "key": pa.MapArray.from_arrays([0, 1, 2], texts, fine),
        "item": pa.MapArray.from_arrays([0, 1, 2], fine, texts),
    }


@on_both_engines(
    ["shape", "form"],
    [("text", "json")],
    [("struct", "json"), ("key", "json"), ("item", "json"), ("list", "csv")],
)
def test_no_writer_replaces_bytes_that_are_not_utf_8(engine_name, tmp_path, capsys, shape, form):
    given = pa.table({"name": ["owl", "fox"], "odd": nested_texts(b"caf\xe9")[shape]})
    pq.write_table(given, path := tmp_path / "a.parquet")
    call = ["dedup", path, "--on=name", "--threshold=1", f"--out={tmp_path}/out"]
    message = refusal(capsys, *call, f"--format={form}", f"--engine={engine_name}")
    assert "Column 'odd' of the table kept has text that is not UTF-8. Convert" in message
    assert not (tmp_path / "out").exists()


@slow_on_spark
def test_valid_text_is_written_as_json_whatever_the_dropped_rows_hold(engine_name, tmp_path):
    columns = nested_texts(b"\xff")
    pq.write_table(pa.table({"name": ["owl"] * 2, **columns}), path := tmp_path / "a.parquet")
    (row,) = read_rows(kept(engine_name, path, "--format=json"))
    text = "é\ufffd😀"
    assert row == {
        "name": "owl",
        "text": text,
        "list": [text],
        "struct": {"a": "a", "b.c": [text], "n": 1},
        "twins": {"a": "a", "A": text},
        "key": {text: "a"},
        "item": {"a": text},
    }


@on_both_engines(
    ["values", "has_statistics"],
    [(pa.array([2**63 - 1], pa.timestamp("ms")), True)],
    [
        (pa.array([2**63 - 1], pa.timestamp("ms")), False),
        (pa.array([[0, -(10**18)]], pa.list_(pa.timestamp("ms", "UTC"))), True),
    ],
)
def test_a_time_beyond_microseconds_is_refused_by_name(
    engine_name, tmp_path, capsys, values, has_statistics
):
    given, path = pa.table({"name": ["owl"], "odd": values}), tmp_path / "a.parquet"
    pq.write_table(given, path, write_statistics=has_statistics)
    call = ["dedup", path, "--on=name", "--threshold=1", f"--out={tmp_path}/out"]
    message = refusal(capsys, *call, f"--engine={engine_name}")
    assert f"Column 'odd' of {path} has a time over 292,000 years" in message
    assert "in microseconds, or as text" in message


@only_on_spark
def test_at_a_uri_such_a_time_is_refused_with_its_file(engine_name, lake, tmp_path, capsys):
    odd = pa.array([2**63 - 1], pa.timestamp("ms"))
    pq.write_table(pa.table({"name": ["owl"], "odd": odd}), tmp_path / "a.parquet")
    call = ["dedup", f"{lake}/a.parquet", "--on=name", "--threshold=1", f"--out={tmp_path}/out"]
    message = refusal(capsys, *call, f"--engine={engine_name}")
    assert "a.parquet has a time over 292,000 years" in message


@pytest.mark.parametrize("ticks", [None, 2**63 // 1000, -(2**63 // 1000)])
def test_times_that_microseconds_hold_are_left_to_sparks_reader(tmp_path, ticks):
    at = pa.array([ticks], pa.timestamp("ms"))
    pq.write_table(pa.table({"at": at}), path := tmp_path / "a.parquet")
    assert not may_have_distant_times(pq.ParquetFile(path))


@pytest.mark.slow
@only_on_spark
def test_a_catalog_of_json_refuses_text_that_is_not_utf_8(engine_name, spark, tmp_path, capsys):
    given = pa.table({"name": ["owl", "fox"], "odd": nested_texts(b"\xff")["text"]})
    pq.write_table(given, path := tmp_path / "a.parquet")
    call = ["dedup", path, "--on=name", "--threshold=1", "--out=table:texts.odd", "--format=json"]
    spark.sql(f"CREATE DATABASE texts LOCATION '{tmp_path}/texts'")
    try:
        message = refusal(capsys, *call, f"--engine={engine_name}")
    finally:
        spark.sql("DROP DATABASE texts CASCADE")
    assert "Column 'odd' of the table kept has text that is not UTF-8. Convert" in message
