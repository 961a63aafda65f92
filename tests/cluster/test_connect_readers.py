"""The readers that parse in Python, over Spark Connect."""

import csv
import json

import numpy as np
import pytest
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
