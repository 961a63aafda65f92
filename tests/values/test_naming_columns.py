"""Fields of structs, ids of several columns, row ids, and names with commas and dots."""

import json
from random import Random

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import nearjoin
from commands import kept, read_rows, refusal, run
from nearjoin.cli import main
from tables import ON_SPARK_SLOW, arrow_of

FIRMS = [
    {"meta": {"key": 7, "rank": 1}, "firm": {"Name": "Acme", "at": {"town": "York"}}},
    {"meta": {"key": 8, "rank": 2}, "firm": {"Name": "ACME", "at": {"town": "York"}}},
    {"meta": {"key": 9, "rank": 3}, "firm": {"Name": "Acme", "at": {"town": "Bath"}}},
    {"meta": {"key": 1, "rank": 4}, "firm": None},
]
FIELDS = {"on": "firm.name", "id": "meta.key", "block": "firm.at.town", "threshold": 1}


def test_any_option_can_name_a_field(table):
    rows = table(pa.Table.from_pylist(FIRMS))
    found = arrow_of(nearjoin.dedup(rows, **FIELDS, keep="max:meta.rank").kept).to_pylist()
    assert sorted(found, key=lambda row: row["meta"]["rank"]) == FIRMS[1:]
    assert arrow_of(nearjoin.join(rows, **FIELDS, carry="meta.rank")).to_pylist() == [
        {"left_id": 7, "right_id": 8, "score": 1, "left_meta.rank": 1, "right_meta.rank": 2}
    ]


@ON_SPARK_SLOW
def test_fields_of_json(engine_name, tmp_path, capsys):
    (path := tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, FIRMS)))
    folder = kept(engine_name, path, "--id=meta.key", "--format=json", on="firm.name,firm.at.town")
    assert sorted(read_rows(folder), key=lambda row: row["meta"]["rank"]) == [FIRMS[0], *FIRMS[2:]]
    message = refusal(capsys, "dedup", path, "--on=firm.nmae", "--threshold=1")
    assert "Column 'firm' of" in message
    assert "Did you mean 'Name'" in message


def test_a_whole_name_wins_over_commas_and_dots(tmp_path):
    different = {"a": [{"b": "x"}, {"b": "y"}], "Name": ["x", "y"], "first": ["x", "y"]}
    same = dict.fromkeys(["a.b", "Name, first", "Name, last"], ["owl"] * 2)
    pq.write_table(pa.table(different | same | {"x,y": [5, 6]}), path := tmp_path / "a.parquet")
    call = [path, "--on=a.b,Name, first,Name, last", "--id=x,y", "--carry=Name, first"]
    (row,) = read_rows(run("local", "join", tmp_path / "out", *call, "--threshold=1") / "pairs")
    assert (row["left_id"], row["right_id"], row["left_Name, first"]) == (5, 6, "owl")


def random_rows(seed, count=120):
    """`n` has the order of (shop, line)."""
    draw = Random(seed)
    keys = sorted(
        draw.sample([(shop, line) for shop in ("a", "ab", "é") for line in range(-50, 50)], count)
    )
    rows = [
        {"n": n, "shop": shop, "line": line, "v": " ".join(draw.sample("abcdefghijklmnop", 3))}
        for n, (shop, line) in enumerate(keys)
    ]
    return draw.sample(rows, count)


def numbered(frame, rows):
    """With each id of two columns replaced by its `n`."""
    numbers = {(row["shop"], row["line"]): row["n"] for row in rows}
    found = (row.values() for row in arrow_of(frame).to_pylist())
    return sorted(
        [numbers[*v.values()] if isinstance(v, dict) else v for v in row] for row in found
    )


CALLS = {
    "join": lambda a, _, **more: [nearjoin.join(a, carry="v", **more)],
    "top-k": lambda a, b, **more: [nearjoin.join(a, b, top_k=2, audit=5, **more)],
    "link": lambda a, b, **more: [(r := nearjoin.link(a, b, **more)).links, r.unmatched_right],
    "direct": lambda a, _, **more: [
        (r := nearjoin.dedup(a, cluster="direct", **more)).kept,
        r.clusters,
    ],
    "keep": lambda a, _, **more: [nearjoin.dedup(a, keep="max:line", **more).clusters],
}


@pytest.mark.parametrize(
    ("engine_name", "call"),
    [
        *(("local", call) for call in CALLS),
        ("spark", "join"),
        *(pytest.param("spark", call, marks=pytest.mark.slow) for call in list(CALLS)[1:]),
    ],
    indirect=["engine_name"],
)
def test_an_id_of_two_columns_does_what_one_in_the_same_order_does(table, call):
    rows = random_rows(1)
    left, right = pa.Table.from_pylist(rows[:70]), pa.Table.from_pylist(rows[50:])
    keywords = {"on": "v", "tokens": "word:1", "threshold": 0.5}
    expected = CALLS[call](left, right, id="n", **keywords)
    found = CALLS[call](table(left), table(right), id=["shop", "line"], **keywords)
    assert len(expected[0]) > 10
    assert [numbered(each, rows) for each in found] == [numbered(each, rows) for each in expected]


@ON_SPARK_SLOW
def test_and_so_in_a_state(table, tmp_path):
    rows = random_rows(2)
    for batch in map(pa.Table.from_pylist, (rows[:10], rows[10:20], rows[15:])):
        keywords = {"on": "v", "tokens": "word:1", "threshold": 0.5}
        expected = nearjoin.dedup(batch, id="n", state=str(tmp_path / "a"), **keywords)
        found = nearjoin.dedup(
            table(batch), id=["shop", "line"], state=str(tmp_path / "b"), **keywords
        )
        for name in ("kept", "clusters", "merges"):
            assert numbered(getattr(found, name), rows) == numbered(getattr(expected, name), rows)
    assert len(expected.merges)


@pytest.mark.parametrize("library", [pd, pl])
def test_such_ids_come_back_as_structs(library):
    frame = library.DataFrame({"shop": ["b", "a"], "line": [1, 1], "v": ["owl", "owl"]})
    pairs = nearjoin.join(frame, on="v", id=["shop", "line"], threshold=1, carry="v")
    assert (pairs["left_id"][0], pairs["left_v"][0]) == ({"shop": "a", "line": 1}, "owl")


@ON_SPARK_SLOW
def test_the_command_reports_and_scores_such_ids(engine_name, tmp_path):
    (path := tmp_path / "a.csv").write_text("shop,line,name\na,1,owl\nb,1,owl\na,2,fox\n")
    (truth := tmp_path / "truth.csv").write_text("shop a,line a,shop b,line b\nb,1,a,1\n")
    call = ["dedup", path, "--on=name", "--id=shop,line", "--threshold=1", f"--truth={truth}"]
    assert main([*map(str, call), f"--out={tmp_path}/out", f"--engine={engine_name}"]) == 0
    assert json.loads((tmp_path / "out/run.json").read_text())["truth"][0]["f1"] == 1
    assert "b, 1" in (tmp_path / "out/report.html").read_text()


def test_rows_can_be_numbered_although_their_ids_repeat(engine_name, tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text("id,name\n5,owl\n5,fox\n,owl\n")
    assert "--row-ids" in refusal(capsys, "dedup", path, "--on=name", "--threshold=1")
    folder = kept(engine_name, path, "--row-ids")
    assert read_rows(folder, by="name") == [{"id": "5", "name": "fox"}, {"id": "5", "name": "owl"}]
    assert [row["survivor_id"] for row in read_rows(folder.with_name("clusters"), by="id")] == [
        0,
        1,
        0,
    ]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"id": ["a", "b"]}, "'a,b' of the table has null in 1 row, {'a': 1, 'b': 'x'} in 2 rows"),
        ({"id": "a", "row_ids": True}, "either it or --id"),
        ({"row_ids": True, "state": "s"}, "--row-ids"),
        ({"right_block": "a"}, "need a second table"),
        ({"ignore": "acents"}, "Did you mean 'accents'"),
        ({"ignore": "accents", "on": "list"}, "--ignore is for text"),
        ({"block": ["a", "b"], "right_block": "a", "against": ...}, "equally many"),
    ],
)
def test_mistakes(keywords, message):
    rows = pa.table({"a": [1, 1, 2], "b": ["x", "x", None], "v": ["owl"] * 3, "list": [["x"]] * 3})
    keywords = {name: rows if value is ... else value for name, value in keywords.items()}
    with pytest.raises(nearjoin.InputError) as raised:
        nearjoin.dedup(rows, **{"on": "v", "threshold": 1} | keywords)
    assert message in str(raised.value)
