"""The readers, and the numbering of their rows, over Spark Connect."""

import csv
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from openpyxl import Workbook

import oracle
from cluster.results import rows_of
from cluster.test_connect import OPTIONS, client

pytestmark = pytest.mark.slow


def joined(cluster, out, *arguments):
    call = ["join", *arguments, f"--out={out}", "--conf=spark.sql.files.maxPartitionBytes=8000"]
    done = client("-m", "nearjoin", *call, SPARK_REMOTE=cluster.connect_url)
    assert done.returncode == 0, done.stderr
    return rows_of(out / "pairs", "left_id", "right_id")


def test_csv_and_a_json_array_keep_their_row_numbers_across_splits(cluster, names, tmp_path):
    with (tmp_path / "a.csv").open("w", encoding="utf-16", newline="") as file:
        rows = [[name, "two\nlines"] for _, name in names]
        csv.writer(file).writerows([["Names"], [], ["name", "note"], *rows])
    (tmp_path / "b.json").write_text(json.dumps([{"name": name} for _, name in names]))
    pairs = joined(cluster, tmp_path / "out", tmp_path / "a.csv", tmp_path / "b.json", *OPTIONS)
    assert pairs == sorted(oracle.join(names, names, limit=0.7))


def test_a_workbook_of_written_vectors_and_a_matrix(cluster, tmp_path):
    book = Workbook()
    for row in (["vector"], ["[0.0, 1.0]"], ["[1.0, 0.1]"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.save(tmp_path / "b.npy", np.eye(2))
    call = [tmp_path / "a.xlsx", tmp_path / "b.npy", "--on=vector", "--measure=cosine"]
    assert joined(cluster, tmp_path / "out", *call, "--threshold=0.9") == [(0, 1), (1, 0)]


ROWS = pa.table({"name": ["gone", "owl", "fox", "owl"], "unused": [1, 2, 3, 4], "day": ["1"] * 4})


def test_parquet_and_partitioned_csv_with_a_blank_row_are_numbered(cluster, tmp_path):
    pq.write_table(ROWS[1:], tmp_path / "a.parquet")
    (tmp_path / "b/day=1").mkdir(parents=True)
    (tmp_path / "b/day=1/b.csv").write_text("name,unused\nfox,1\n,\nowl,2\n")
    pairs = joined(cluster, tmp_path / "out", tmp_path / "a.parquet", tmp_path / "b", *OPTIONS)
    assert pairs == [(0, 1), (1, 0), (2, 1)]


def test_a_delta_table_and_a_source_of_spark_are_numbered(cluster, tmp_path):
    write_deltalake(tmp_path / "a", ROWS, partition_by=["day"])
    DeltaTable(tmp_path / "a").delete("name = 'gone'")
    pq.write_table(ROWS[:2], tmp_path / "b.parquet")
    inputs = [tmp_path / "a", f"format:parquet:{tmp_path}/b.parquet"]
    assert joined(cluster, tmp_path / "out", *inputs, *OPTIONS) == [(0, 1), (2, 1)]
