import re

import pyarrow as pa
import pytest

from nearjoin.cli import main
from nearjoin.engines.expressions import col, xxhash64
from nearjoin.options import Options
from nearjoin.report import findings
from nearjoin.report.excerpts import fetch_excerpts
from nearjoin.report.findings import gather_findings
from nearjoin.report.inputs import ReportInputs
from nearjoin.stages.prepare.prepared import Prepared, PreparedSide


def test_all_is_counted_and_little_is_fetched(engine):
    ids = range(3000)
    rows = engine.table(pa.table({"id": ids, "value": ["x" * 5000] * 3000}))
    scores = [7.0] * 2990 + [3.0] * 10
    pairs = engine.table(pa.table({"left_id": ids, "right_id": [0] * 3000, "score": scores}))
    survivors = [0 if row < 2000 else row - row % 2 for row in ids]
    members = engine.table(pa.table({"id": ids, "survivor_id": survivors}))
    options = Options.parse(False, on="a", measure="overlap", threshold=3)
    prepared = Prepared(engine, options, None, None, [PreparedSide(rows, None)])

    found = gather_findings(ReportInputs(prepared, pairs, members))
    (excerpts,) = found.excerpts
    assert found.pairs.histogram == (1, 3, [10, 0, 0, 0, 2990])
    rare = [int(excerpts[pair.left].id) for pair in found.pairs.near if pair.score == 3]
    assert len(rare) >= 7
    assert min(rare) >= 2990
    assert found.sizes == {1: (500, 1000), 11: (1, 2000)}
    assert [(each.size, len(each.members)) for each in found.largest] == [(2000, 5), *[(2, 1)] * 5]
    assert excerpts[found.largest[0].survivor] == ("0", "x" * 1000, 5000)
    assert len(excerpts) < 50


def test_of_very_many_pairs_a_random_share_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(findings, "MOST_COUNTED_PAIRS", 1000)
    (path := tmp_path / "a.csv").write_text("name\n" + "owl\n" * 100)
    assert main(["join", str(path), "--on=name", "--threshold=1", f"--out={tmp_path}/out"]) == 0
    page = (tmp_path / "out/report.html").read_text()
    counted = int(re.search(r"One in 8, drawn at random: (\d+)", page)[1])
    assert counted == pytest.approx(100 * 99 / 2 / 8, rel=0.15)


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [
        ("set", ["b", None, "a" * 99, "b"], (["a" * 60, "b"], 2)),
        ("vector", list(range(1000)), (list(range(24)), 1000)),
        ("bits", [1, -1], ("0000000000000001" + "F" * 16, 32)),
        ("bits", b"\n" * 999, ("0A" * 256, 1998)),
    ],
    ids=["set", "vector", "words", "bytes"],
)
def test_sets_bits_and_vectors_are_cut(engine, kind, value, expected):
    one = engine.table(pa.table({"id": [b"\x01\xff"], "value": [value]}))
    (key,) = one.select(key=xxhash64(col("id"))).collect()[0].to_pylist()
    assert fetch_excerpts([one], [{key}], kind) == [{key: ("01FF", *expected)}]
