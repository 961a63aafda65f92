"""The study `learned` grades by pairs, and tells nearjoin nothing but the columns."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bench.answers.grading import Clusters, Grade, Links
from bench.answers.labels import clusters_in_column, truth_clusters, truth_links
from bench.job import Job
from bench.outcomes import Comparison, Outcome, Rival
from bench.settings import Settings
from bench.studies import cuts, learned, people
from bench.studies.labelled import HELD_OUT, USED_IN_DESIGN


def write_clusters(folder, ids, cluster_ids):
    (folder / "clusters").mkdir()
    table = pa.table({"id": ids, "cluster_id": cluster_ids})
    pq.write_table(table, folder / "clusters" / "part.parquet")
    return folder


def test_no_job_names_a_measure_a_threshold_or_the_labels():
    for case in (*USED_IN_DESIGN, *HELD_OUT):
        assert set(case.options) <= {"on", "id", "match"}
        assert not {"CID", case.options["id"]} & set(case.options["on"])


def test_clusters_are_graded_by_all_the_pairs_within_them(tmp_path):
    result = write_clusters(tmp_path, [1, 2, 3, 4, 5], [1, 1, 3, 3, 3])
    answer = Clusters([("1", "2"), ("3", "1"), ("2", "3"), ("4", "5")])
    assert answer.grade(result) == Grade(expected=4, found=2, wrong=2)


def test_the_labels_are_read_from_beside_the_table_or_from_its_column(tmp_path):
    result = write_clusters(tmp_path, [1, 2, 3], [1, 1, 1])
    pq.write_table(pa.table({"left_id": [1], "right_id": [3]}), truth := tmp_path / "truth.parquet")
    (songs := tmp_path / "songs.csv").write_text("TID,CID\n1,7\n2,8\n3,7\n")
    job = Job((songs,), {"id": "TID"})
    assert truth_links(job).grade(truth).exact
    for answer in (truth_clusters(job), clusters_in_column("CID", job)):
        assert answer.grade(result) == Grade(expected=1, found=1, wrong=2)


def test_calibration_counts_only_the_links_in_the_band(tmp_path):
    table = pa.table({"left_id": range(4), "right_id": range(4), "score": [0.8, 0.85, 0.95, 1]})
    pq.write_table(table, links := tmp_path / "links.parquet")
    band = learned.grade_band(Links([("1", "1"), ("3", "3")]), links, tmp_path)
    assert (band.found, band.wrong) == (1, 1)


def test_the_interval_of_a_share():
    assert learned.wilson_interval(5 / 11, 11) == pytest.approx((0.2127, 0.7199), abs=1e-4)


def test_a_cut_with_nothing_in_common_keeps_no_true_pair(tmp_path):
    [cut] = (cut for cut in cuts.CUTS if cut.name == "walmart-amazon, nothing in common")
    (source := tmp_path / cut.of).mkdir()
    names = ("id", "title", "category", "brand", "modelno", "price")
    for side in ("left", "right"):
        pq.write_table(pa.table(dict.fromkeys(names, range(4))), source / f"{side}.parquet")
    pq.write_table(pa.table({"left_id": [0, 1], "right_id": [3, 2]}), source / "truth.parquet")
    case = cuts.write_cut(cut, tmp_path, tmp_path)
    tables, pairs = cuts.read_set(case, tmp_path)
    assert [table["id"].to_pylist() for table in tables] == [["0", "2"], ["0", "1", "2"]]
    assert not pairs


def test_the_held_out_sets_and_splink_have_tables_of_their_own(tmp_path, monkeypatch):
    def compare(case, _):
        theirs = Rival(case.peers[0], Outcome([5], 0, Grade(2, 1, 1)))
        return Comparison(case.work, [], Outcome([2], 0, Grade(2, 2, 0)), True, [theirs])

    def measure(case, _):
        return learned.Quality(case.work, case.command, Grade(2, 2, 0), Grade(2, 0, 0))

    monkeypatch.setattr(learned, "compare", compare)
    monkeypatch.setattr(learned, "measure", measure)
    monkeypatch.setattr(learned, "CUTS", ())
    monkeypatch.setattr(learned, "HELD_OUT_CUTS", ())
    text = " ".join(learned.run(Settings(tmp_path, tmp_path, 1, tmp_path)).markdown.split())
    assert text.index("cora") < text.index("Held out") < text.index("dblp-acm")
    assert "| febrl | Splink | 1.000 | 0.500 | 2.00 | 5.00 |" in text


def test_generated_people_are_labelled_by_the_person_that_they_copy(tmp_path):
    names = ("first_name", "surname", "birth_place", "postcode_fake")
    real = pa.table({name: [f"{name} {n:04}" for n in range(5000)] for name in names})
    people.write_people(tmp_path / "people", 500, real, 0)
    rows = pq.read_table(tmp_path / "people/rows.parquet").drop_columns("id").to_pylist()
    truth = pq.read_table(tmp_path / "people/truth.parquet").to_pylist()
    equal = [len(rows[p["left_id"]].items() & rows[p["right_id"]].items()) for p in truth]
    assert len({pair["right_id"] for pair in truth}) == 150
    assert 3 < sum(equal) / len(equal) < 4.5
