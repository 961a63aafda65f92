import gzip
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import orc, parquet

from nearjoin.cli import main
from nearjoin.cli.preview_tokens import spelled_tokens
from nearjoin.options import parse_ignore
from nearjoin.records.tokens import parse_tokens


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shown(capsys, *arguments):
    assert main(["preview", *arguments]) == 0
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines() if line]


def test_dialect_rows_and_tokens(capsys):
    text = "Firms;\r\nID;Name \r\n007;Café Noir\r\n;\r\n8;\x1b[2J\r\n9;\r\n"
    Path("a.csv.gz").write_bytes(gzip.compress(text.encode("cp1252")))
    assert shown(capsys, "a.csv.gz", "--on", "name", "--tokens", "word:1") == [
        *("format CSV", "encoding windows-1252", "delimiter semicolon", "header in row 2"),
        *("columns ID, Name", "rows 3", "blank rows 1, passed over"),
        *("ID Name", "007 Café Noir", r"8 \x1b[2J", "9"),
        "--on Name --tokens word:1",
        *("2 token(s): 'café' 'noir'", "1 token(s): '2j'", "empty, so it matches nothing"),
    ]


def test_other_formats(capsys):
    table = pa.table({"bits": [b"\x03\x01"]})
    Path("t/year=07").mkdir(parents=True)
    parquet.write_table(table, "t/year=07/a.parquet")
    orc.write_table(table, "a.orc")
    np.save("a.npy", np.eye(2, dtype=">f2"))
    Path("a.json").write_text('[{"b": 1},\n {"a": "x"}]')
    assert "0301 07" in shown(capsys, "t")
    assert shown(capsys, "a.orc", "--on", "bits")[-1] == "16 bits, 3 set"
    assert shown(capsys, "a.npy")[-2:] == ["[1.0,0.0]", "[0.0,1.0]"]
    assert shown(capsys, "a.json")[:3] == [
        "format JSON array",
        "encoding utf-8",
        "columns a (string), b (int64)",
    ]


def test_of_a_large_file_only_the_start_is_read_and_spark_is_not_loaded():
    Path("a.csv").write_bytes(b"name,n\n" + (b"x" * 999 + b",1\n") * 40_000 + b"\xff")
    script = (
        "import sys; from nearjoin.cli import main; status = main(sys.argv[1:]); "
        "sys.exit(status or 'pyspark' in sys.modules)"
    )
    call = [sys.executable, "-c", script, "preview", "a.csv", "--on", "name"]
    printed = subprocess.run(call, capture_output=True, text=True, check=True).stdout
    assert "at least 6," in printed
    assert "only the start" in printed


def test_the_columns_and_types_are_those_of_all_files_and_rows(capsys):
    Path("t").mkdir()
    Path("t/a.jsonl").write_text('{"name": "owl", "n": 1}\n' * 5000 + '{"name": "fox", "n": 0.5}')
    Path("t/b.jsonl").write_text('{"name": "owl", "late": [true]}')
    lines = shown(capsys, "t", "--on", "name,n", "--tokens", "word:1")
    assert "columns late (list<element: bool>), n (double), name (string)" in lines
    assert lines[-1] == "2 token(s): 'owl' '1'"


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        ([12345678], [], "64 bits, 12 set"),
        ([12345678], ["--tokens=char:7"], "2 token(s): '1234567' '2345678'"),
        ([12345678], ["--measure=levenshtein"], "'12345678'"),
        (["Łódź-2"], ["--ignore=accents,punctuation"], "4 token(s): 'lod' 'odz' 'dz ' 'z 2'"),
        ([float("nan")], [], "empty, so it matches nothing"),
        ([["a", None, "a"]], [], "1 elements: a"),
        ([[0.5, 2.0]], [], "2 numbers: 0.5 2.0"),
        (["[0.5, 2]"], ["--measure=euclidean"], "2 numbers: 0.5 2.0"),
    ],
)
def test_values_are_shown_as_a_run_compares_them(capsys, values, options, expected):
    parquet.write_table(pa.table({"v": values}), "a.parquet")
    lines = shown(capsys, "a.parquet", "--on=v", *options)
    assert lines[-1] == expected
    assert ("--tokens char:3 compares it as text" in lines[-2]) == expected.startswith("64 bits")


@pytest.mark.parametrize("rows", [99_999, 100_001])
def test_it_says_when_it_has_not_checked_every_id(tmp_path, capsys, rows):
    table = pa.table({"id": np.arange(rows) % 100_000, "name": pa.repeat("owl", rows)})
    parquet.write_table(table, path := tmp_path / "a.parquet")
    assert main(["preview", str(path), "--on=name"]) == 0
    assert ("only in the first 100,000 rows" in capsys.readouterr().out) == (rows > 100_000)


def test_what_a_run_refuses_is_refused_or_pointed_out(capsys):
    Path("a.jsonl").write_text('{"id": 1, "name": "owl", "tags": [{"a": 1}]}\n' * 2)
    assert main(["preview", "a.jsonl", "--on=tags", "--row-ids"]) == 2
    refusal = capsys.readouterr().err
    assert main(["dedup", "a.jsonl", "--on=tags", "--row-ids", "--threshold=1"]) == 2
    assert capsys.readouterr().err == refusal
    assert main(["preview", "a.jsonl", "--on=name"]) == 0
    assert "--row-ids" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("preview a.csv --on nmae", "Did you mean 'name'"),
        ("preview a.csv --on name --tokens char:0", "--tokens"),
        ("preview a.csv --header-row -1", "--header-row"),
        ("preview ragged.csv", "ragged.csv, line 3"),
        ("preview objects.npy", "not a .npy file of numbers"),
        ("preview a.xlsx", "not a workbook"),
        ("preview a.orc", "corrupt"),
        ("join a.csv russian.csv --on name --threshold 1", "--right-encoding"),
        ("join a.csv --on name --threshold 1 --set-aside a.csv", "is in an input"),
        ("join a.csv --on name --threshold 1 --set-aside ragged.csv", "holds other data"),
    ],
)
def test_mistakes(capsys, call, message):
    for name in ("a.csv", "a.xlsx", "a.orc"):
        Path(name).write_text("id,name\n1,owl\n")
    Path("ragged.csv").write_text("id,name\n1,owl\n2\n")
    Path("russian.csv").write_text("id,name\n1,Москва\n", "cp1251")
    np.save("objects.npy", np.array([{}]))
    assert main(call.split()) == 2
    assert message in capsys.readouterr().err


@given(
    texts=st.lists(st.text("aAß ;\t-é\u0301字ーก１", max_size=12), min_size=2, max_size=2),
    tokens=st.sampled_from(["char:1", "char:3", "word:1", "word:2", "split:;", r"split:\t"]),
    ignore=st.sampled_from([None, "accents", "accents,punctuation"]),
)
def test_spelled_tokens_are_those_that_a_run_compares(texts, tokens, ignore):
    tokeniser = replace(parse_tokens(tokens), ignore=parse_ignore(ignore))
    offsets, hashes = tokeniser.tokenise(pa.array(texts))
    hashed = [set(hashes[offsets[row] : offsets[row + 1]]) for row in range(2)]
    spelled = [set(spelled_tokens(text, tokeniser)) for text in texts]
    assert [*map(len, spelled), len(set.union(*spelled))] == [
        *map(len, hashed),
        len(set.union(*hashed)),
    ]
