"""Whole commands on files as people have them."""

import json

import pyarrow.parquet as pq
import pytest

from inputs_support import slow_on_spark
from nearjoin.cli import main

pytestmark = slow_on_spark
PERSON = "given_name,surname,street_number,address_1,address_2,suburb,postcode,date_of_birth"


@pytest.fixture
def run(engine_name):
    def facts_of_run(out, *arguments):
        assert main([*map(str, arguments), "--out", str(out), "--engine", engine_name]) == 0
        return json.loads((out / "run.json").read_text())

    return facts_of_run


def test_rows_are_set_aside_and_counted(run, tmp_path, capsys):
    (tmp_path / "a.csv").write_text("Birds\nid;name\n1;Möwe\n2\n3;MÖWE\n", "latin-1")
    call = ["join", tmp_path / "a.csv", "--on", "name", "--threshold", 1]
    facts = run(tmp_path / "out", *call, "--set-aside", tmp_path / "bad.jsonl")
    assert (facts["rows"], facts["pairs"], facts["set_aside"]) == (2, 1, 1)
    assert facts["detected"][0]["forms"][0]["delimiter"] == ";"
    assert "windows-1252, semicolon, header in row 2" in capsys.readouterr().err
    row = json.loads((tmp_path / "bad.jsonl").read_text())
    assert (row["file"], row["line"], row["text"]) == (str(tmp_path / "a.csv"), 4, "2")


def pairs_in(out):
    return sorted(tuple(row.values()) for row in pq.read_table(out / "pairs").to_pylist())


@pytest.mark.parametrize(
    ("options", "score"),
    [(["--measure", "hamming", "--radius", 1], 1), (["--threshold", 0.9], 159 / 160)],
)
def test_hexadecimal_fingerprints_are_joined_as_bits(run, tmp_path, options, score):
    prints = ["f0" * 40, "F0" * 39 + "E0", "0f" * 40, ""]
    text = "".join(f"{n},{cell}\n" for n, cell in enumerate(prints))
    (tmp_path / "a.csv").write_text(f"id,print\n{text}")
    facts = run(tmp_path / "out", "join", tmp_path / "a.csv", "--on", "print", *options)
    assert pairs_in(tmp_path / "out") == [("0", "1", pytest.approx(score))]
    assert sum(facts["skipped"].values()) == 1


@pytest.mark.parametrize(
    ("options", "score"),
    [(["cosine", "--threshold", 0.9], 0.96), (["euclidean", "--radius", 0.5], 0.08**0.5)],
)
def test_vectors_written_in_cells_are_joined_as_vectors(run, tmp_path, options, score):
    (tmp_path / "a.csv").write_text('id,v\na,"[0.6, 0.8]"\nb,[8e-1 0.6]\nc,"(-1.0,0)"\nd,\n')
    facts = run(tmp_path / "out", "join", tmp_path / "a.csv", "--on", "v", "--measure", *options)
    assert pairs_in(tmp_path / "out") == [("a", "b", pytest.approx(score))]
    assert sum(facts["skipped"].values()) == 1


def test_a_truth_file_without_a_header_loses_no_pair(run, tmp_path):
    (tmp_path / "a.txt").write_text("owl\nowl\nwren\nkite\n")
    (tmp_path / "truth.csv").write_text("2;3\n0;1\n")
    call = ["--on", "text", "--threshold", 1, "--truth", tmp_path / "truth.csv"]
    assert run(tmp_path / "out", "dedup", tmp_path / "a.txt", *call)["truth"][0]["recall"] == 0.5


@pytest.mark.parametrize(
    ("files", "on", "f1"),
    [
        ("dblp-acm DBLP2 ACM DBLP-ACM_perfectMapping", "title,authors,year", 0.984),
        ("abt-buy Abt Buy abt_buy_perfectMapping", "name", 0.888),
    ],
)
def test_published_links_need_no_format_flags(run, tmp_path, data_dir, files, on, f1):
    folder, *names = files.split()
    left, right, truth = (data_dir / folder / f"{name}.csv" for name in names)
    facts = run(tmp_path, "link", left, right, "--on", on, "--threshold", 0.3, "--truth", truth)
    assert facts["truth"][0]["f1"] == pytest.approx(f1, abs=0.005)


def test_febrl_needs_no_format_flags(run, tmp_path, data_dir):
    tables = (data_dir / f"febrl/dataset4{side}.csv" for side in "ab")
    facts = run(tmp_path, "link", *tables, "--id", "rec_id", "--on", PERSON, "--threshold", 0.3)
    assert facts["rows"] == 10_000
    assert facts["links"] > 4_950


def test_musicbrainz_needs_no_format_flags(run, tmp_path, data_dir):
    call = ["--id", "TID", "--on", "title,artist,album", "--threshold", 0.8]
    assert run(tmp_path, "dedup", data_dir / "musicbrainz/songs.csv", *call)["rows"] == 19_375
