import datetime as dt
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
from openpyxl import load_workbook

from commands import kept, read_rows, refusal, run
from inputs_support import slow_on_spark
from nearjoin.write import workbook

TEXTS = [
    "=1+1",
    "@SUM(A1)",
    "007",
    "1e5",
    "#N/A",
    "TRUE",
    " a\r\nb\t",
    "\0\x1b",
    "_x000D_",
    "<r>é😀</r>",
]


def cells_of(path, sheet):
    book = load_workbook(path)
    return book.sheetnames, [[(cell.value, cell.data_type) for cell in row] for row in book[sheet]]


@slow_on_spark
def test_text_stays_text_and_reads_back_equal(engine_name, tmp_path):
    pq.write_table(pa.table({"=name": TEXTS}), path := tmp_path / "a.parquet")
    out = kept(engine_name, path, "--format=xlsx", on="=name").parent
    assert sorted(entry.name for entry in out.iterdir()) == ["result.xlsx", "run.json"]
    names, rows = cells_of(out / "result.xlsx", "kept")
    assert names == ["kept", "clusters"]
    assert {data_type for ((_, data_type),) in rows} == {"s"}
    again = run(
        "local", "dedup", tmp_path / "b", out, "--sheet=kept", "--on==name", "--threshold=1"
    )
    assert sorted(row["=name"] for row in read_rows(again / "kept")) == sorted(TEXTS)


def test_a_value_is_a_number_or_a_date_only_if_excel_holds_it(tmp_path):
    moment = dt.datetime(2024, 1, 31, 1, 2, 3)
    cases = [
        (10**15 - 1, (10**15 - 1, "n")),
        (2**53 + 1, ("9007199254740993", "s")),
        (0.1 + 0.2, (0.1 + 0.2, "n")),
        (float("nan"), ("NaN", "s")),
        (Decimal("1.50"), (1.5, "n")),
        (Decimal("0.1234567890123456"), ("0.1234567890123456", "s")),
        (True, (True, "b")),
        (moment, (moment, "d")),
        (moment.replace(microsecond=1), ("2024-01-31T01:02:03.000001", "s")),
        (moment.replace(tzinfo=dt.UTC), ("2024-01-31T01:02:03.000000Z", "s")),
        (dt.date(1899, 1, 1), ("1899-01-01", "s")),
        ([1, None], ("[1,null]", "s")),
        ("owl", ("owl", "s")),
    ]
    columns = {f"c{place}": [value] for place, (value, _) in enumerate(cases)}
    pq.write_table(pa.table(columns), path := tmp_path / "a.parquet")
    out = kept("local", path, "--format=xlsx", on="c12").parent
    assert cells_of(out / "result.xlsx", "kept")[1][1] == [cell for _, cell in cases]


def test_a_join_has_its_report_and_is_replaced_like_any_result(engine_name, tmp_path):
    (path := tmp_path / "a.csv").write_text("id,name\n007,owl\n08,owl\n")
    call = ["join", tmp_path / "out", path, "--on=name", "--threshold=1"]
    out = run(engine_name, *call, "--format=xlsx", "--report")
    assert cells_of(out / "result.xlsx", "pairs")[1][1] == [("007", "s"), ("08", "s"), (1, "n")]
    assert (out / "report.html").exists()
    assert sorted(entry.name for entry in run("local", *call).iterdir()) == ["pairs", "run.json"]


def test_what_a_sheet_cannot_hold_is_refused_and_not_cut(tmp_path, capsys, monkeypatch):
    (path := tmp_path / "a.csv").write_text(f"name,note\nowl,{'😀' * 16384}\nfox,\n", "utf-8")
    call = ["dedup", path, "--on=name", "--threshold=1", "--format=xlsx", f"--out={tmp_path}/out"]
    assert "32,767 characters, and column 'note'" in refusal(capsys, *call)
    monkeypatch.setattr(workbook, "_MOST_ROWS", 1)
    assert "the table kept has more" in refusal(capsys, *call)
    assert not (tmp_path / "out").exists()
