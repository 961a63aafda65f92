"""The benchmark reads the labels, cuts a peer's pairs one to one and scores links."""

from importlib.util import find_spec

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bench.answers.grading import Grade
from bench.answers.labels import febrl_links, listed_links
from bench.cases import CASES
from bench.contenders.shared.one_to_one import best_first
from bench.inputs import count_rows, prepare_job
from bench.job import Job
from bench.timing.whole_process import time_peer


def write_links(folder, left_ids, right_ids):
    pq.write_table(pa.table({"left_id": left_ids, "right_id": right_ids}), folder / "links.parquet")
    return folder / "links.parquet"


def test_the_best_pair_wins_and_its_loser_takes_the_next():
    pairs = [("a", "x", 2.0), ("b", "y", 1.0), ("c", "x", 3.0), ("a", "y", 1.0), ("c", "z", 0.5)]
    assert best_first(pairs) == [("c", "x", 3.0), ("a", "y", 1.0)]


def test_febrl_links_an_original_to_its_copy_if_there_is_one(tmp_path):
    (tmp_path / "a.csv").write_text("rec_id, name\nrec-1-org, a\nrec-2-org, b\nrec-3-org, c")
    (tmp_path / "b.csv").write_text("rec_id, name\nrec-2-dup-0, b\nrec-1-dup-0, a\n")
    job = Job((tmp_path / "a.csv", tmp_path / "b.csv"), {})
    links = write_links(tmp_path, ["rec-1-org", "rec-3-org"], ["rec-1-dup-0", "rec-2-dup-0"])
    assert febrl_links(job).grade(links) == Grade(expected=2, found=1, wrong=1)
    assert count_rows(job) == [3, 2]


def test_listed_links_match_ids_of_any_type(tmp_path):
    (tmp_path / "truth.csv").write_text('"l","r"\n"é",1\n"b",2\n"c",3\n"d",4\n', "latin-1")
    answer = listed_links("truth.csv", Job((tmp_path / "left.csv",), {}, "latin-1"))
    grade = answer.grade(write_links(tmp_path, ["é", "b"], [1, 3]))
    assert (grade.precision, grade.recall, grade.f1) == (1 / 2, 1 / 4, 1 / 3)


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("splink"), reason="needs Splink: scripts/benchmark installs it")
@pytest.mark.parametrize("name", ["febrl-link", "dblp-acm-link"])
def test_splink_is_set_up_well_enough_to_be_a_fair_peer(name, data_dir, tmp_path):
    case = CASES[name]
    job = prepare_job(case, data_dir, None, tmp_path / "input")
    result = time_peer(case.peers[0].contender, {}, 1, job, tmp_path / "result").result
    assert case.answer(job).grade(result).f1 > 0.9
