"""join --how."""

import json

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import nearjoin
from commands import read_rows, run
from nearjoin.cli import main
from tables import ON_SPARK_SLOW, arrow_table, rows_of

COLUMNS = "id long, name string"
LEFT = [(1, "corner bakery"), (2, "corner bakery ltd"), (3, "old mill"), (4, None)]
RIGHT = [(7, "corner bakery"), (8, "zoo")]
ALONE = {(3, None), (4, None)}


@ON_SPARK_SLOW
@pytest.mark.parametrize(
    ("right", "keywords", "wanted"),
    [
        (RIGHT, {"how": "left"}, {(1, 7), (2, 7), *ALONE}),
        (RIGHT, {"how": "full"}, {(1, 7), (2, 7), *ALONE, (None, 8)}),
        ([], {"how": "full"}, {(1, None), (2, None), *ALONE}),
        (None, {"how": "left"}, {(1, 2), *ALONE}),
        (None, {"how": "full"}, {(1, 2), *ALONE}),
        (None, {"how": "full", "top_k": 1}, {(1, 2), (2, 1), *ALONE, (None, 3), (None, 4)}),
    ],
)
def test_unmatched_rows_come_once_with_their_own_columns(table, right, keywords, wanted):
    tables = [table(rows, COLUMNS) for rows in (LEFT, right) if rows is not None]
    found = rows_of(nearjoin.join(*tables, on="name", threshold=0.5, carry="name", **keywords))
    assert ({row[:2] for row in found}, len(found)) == (wanted, len(wanted))
    names = dict(LEFT + RIGHT)
    for left, other, score, *carried in found:
        assert (score is None) == (None in (left, other))
        assert carried == [names.get(left), names.get(other)]


@pytest.mark.parametrize("row_ids", [False, True])
@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_long_integers_stay_exact_beside_nulls(make, row_ids):
    big = 2**60 + 1
    left = make({"id": [big, big + 2], "name": ["abc", "xyz"], "n": [big, 5], "ok": [True, False]})
    right = make({"id": ["a", "b"], "name": ["abc", "pqr"], "n": [0.5, 1.5]})
    found = nearjoin.join(
        left, right, on="name", top_k=1, how="full", carry=["n", "ok"], row_ids=row_ids
    )
    assert type(found) is type(left)
    lefts, rights = ([0, 1], [0, 1]) if row_ids else ([big, big + 2], ["a", "b"])
    assert set(rows_of(pa.table(found))) == {
        (lefts[0], rights[0], 1.0, big, 0.5, True),
        (lefts[1], None, None, 5, None, False),
        (None, rights[1], None, None, 1.5, None),
    }


@ON_SPARK_SLOW
@pytest.mark.parametrize("form", ["parquet", "csv", "json", "xlsx"])
def test_the_command(engine_name, form, tmp_path, capsys):
    paths = [tmp_path / "left.parquet", tmp_path / "right.parquet"]
    for rows, path in zip((LEFT, RIGHT), paths, strict=True):
        given = arrow_table([(*row, 0) for row in rows], f"{COLUMNS}, shop tinyint")
        pq.write_table(given.cast(given.schema.set(0, pa.field("id", pa.int64(), False))), path)
    call = [*map(str, paths), "--on=name", "--threshold=0.5", "--how=full", "--carry=name"]
    call += ["--id=id,shop"]
    out = run(engine_name, "join", tmp_path / "out", *call, f"--format={form}", "--report")
    facts = json.loads((out / "run.json").read_text())
    assert [facts[name] for name in ("pairs", "unmatched_left", "unmatched_right")] == [2, 2, 1]
    assert "report" in facts
    if form == "xlsx":
        head, *cells = openpyxl.load_workbook(out / facts["workbook"])["pairs"].values
        rows = [dict(zip(head, row, strict=True)) for row in cells]
    else:
        rows = read_rows(out / "pairs")
    assert len(rows) == 5
    (alone,) = (row for row in rows if row.get("right_name") == "zoo")
    assert {name for name, cell in alone.items() if cell} == {"right_id", "right_name"}

    capsys.readouterr()
    assert main(["join", *call, f"--engine={engine_name}"]) == 0
    assert "zoo" in capsys.readouterr().out
