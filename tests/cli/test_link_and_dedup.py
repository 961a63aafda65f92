import json
import runpy
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from inputs_support import slow_on_spark
from nearjoin.cli import main

ROOT = Path(__file__).parents[2]
BUSINESSES, INVOICES = (str(ROOT / f"conf/{name}.csv") for name in ("businesses", "invoices"))


def run_job(monkeypatch, name, *arguments):
    config = ["--config", str(ROOT / f"conf/{name}.toml")]
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments), *config])
    monkeypatch.setattr(sys, "path", sys.path.copy())
    with pytest.raises(SystemExit) as ended:
        runpy.run_path(str(ROOT / f"jobs/{name}.py"), run_name="__main__")
    return ended.value.code


def test_the_link_example_with_truth(engine_name, monkeypatch, tmp_path, capsys):
    (tmp_path / "truth.csv").write_text("business,invoice\nB06,I-105\nB28,I-108\n")
    out = tmp_path / "out"
    arguments = [BUSINESSES, INVOICES, "--truth", tmp_path / "truth.csv", "--out", out]
    assert run_job(monkeypatch, "link", *arguments, "--engine", engine_name) == 0
    tables = ["links", "report.html", "run.json", "unmatched_left", "unmatched_right"]
    assert sorted(entry.name for entry in out.iterdir()) == tables
    assert {"I-107", "I-110"} <= set(pq.read_table(out / "unmatched_right")["id"].to_pylist())
    facts = json.loads((out / "run.json").read_text())
    assert (facts["options"]["measure"], facts["truth"][0]["recall"]) == ("tfidf", 1)
    assert "threshold  precision  recall      F1" in capsys.readouterr().out
    report = (out / "report.html").read_text("utf-8")
    assert "Against the known pairs" in report
    assert "Wobblestone Pottery<mark> Studio</mark>" in report


def test_the_dedup_example(engine_name, monkeypatch, tmp_path):
    assert (
        run_job(monkeypatch, "dedup", BUSINESSES, "--out", tmp_path, "--engine", engine_name) == 0
    )
    kept, clusters = (pq.read_table(tmp_path / name) for name in ("kept", "clusters"))
    survivors = dict(zip(*clusters.select(["id", "survivor_id"]).to_pydict().values(), strict=True))
    assert (len(survivors), survivors["B01"], survivors["B24"]) == (40, "B07", "B07")
    assert set(kept["id"].to_pylist()) == set(survivors.values())
    assert kept.column_names == ["id", "name", "town", "trade"]
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "<mark>The </mark>Copper Ke<mark>t</mark>tlewick Bakery" in report
    assert "<h3>3 rows</h3>" in report


@slow_on_spark
def test_dedup_against_a_reference_without_out_shows_the_removed_rows(engine_name, capsys):
    arguments = [
        "--on",
        "payee",
        "--right-on",
        "name",
        "--threshold",
        "0.9",
        "--engine",
        engine_name,
    ]
    assert main(["dedup", INVOICES, "--against", BUSINESSES, *arguments]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["I-106", "I-106", "B08", "0.958333"] in lines
    assert ["matched", "2"] in lines


@pytest.mark.parametrize(
    "arguments",
    [
        ["link", BUSINESSES],
        ["link", BUSINESSES, INVOICES, "--top-k", "1"],
        ["dedup", BUSINESSES, INVOICES],
        ["dedup", BUSINESSES, "--against", "missing.csv"],
        ["dedup", BUSINESSES, "--keep", "max:nothing"],
    ],
)
@slow_on_spark
def test_mistakes_give_one_line(engine_name, arguments, capsys):
    assert main([*arguments, "--on", "name", "--threshold", "0.5", "--engine", engine_name]) == 2
    assert capsys.readouterr().err.count("\n") == 1


def test_the_summary_names_the_report_and_the_model(tmp_path, capsys):
    assert main(["dedup", BUSINESSES, "--on", "name", "--out", f"{tmp_path}/out/"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["report", f"{tmp_path}/out/report.html"] in lines
    assert ["model", f"{tmp_path}/out/model.json"] in lines
    assert json.loads((tmp_path / "out/run.json").read_text())["model"] == "model.json"
