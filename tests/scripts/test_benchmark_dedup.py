"""The benchmark's exact dedup is right, and its MinHash peer behaves as MinHash should."""

from pathlib import Path
from random import Random

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import oracle
from bench.answers.grading import Duplicates, Grade
from bench.answers.sets import jaccard_duplicates
from bench.cases import CASES
from bench.components import duplicates
from bench.job import Job
from bench.text import word_grams
from bench.timing.warm_process import warm_process

OPTIONS = CASES["packages-dedup"].options


def write_texts(folder, texts):
    pq.write_table(pa.table({"id": range(len(texts)), "text": texts}), folder / "texts.parquet")
    return Job((folder / "texts.parquet",), OPTIONS)


def write_kept(folder, ids):
    (folder / "kept").mkdir()
    pq.write_table(pa.table({"id": ids}), folder / "kept/part.parquet")
    return folder


@pytest.mark.parametrize(
    "text", ["It's snake_case, V2.0!", "Ｓtraße—e\u0301 x", "a東京b ไทย", "One", "?!", "", None]
)
def test_words_are_those_of_the_definition(text):
    assert word_grams(text, 2) == set(map(" ".join, oracle.tokens_of(text, "word:2")))


def test_a_chain_falls_to_its_smallest_id():
    ids, survivors = duplicates(np.array([9, 7, 5, 40]), np.array([7, 8, 8, 30]))
    assert (ids.tolist(), survivors.tolist()) == ([7, 8, 9, 40], [5, 5, 5, 30])


def test_no_edges_give_no_duplicates():
    none = np.array([], np.int64)
    assert [ids.tolist() for ids in duplicates(none, none)] == [[], []]


def test_the_exact_dedup_equals_components_of_brute_force_pairs(tmp_path):
    random = Random(1)
    texts = [" ".join(random.choices("ab", k=random.randint(0, 9))) for _ in range(150)]
    graph = nx.empty_graph(len(texts))
    graph.add_edges_from(oracle.join(list(enumerate(texts)), limit=0.7, tokens="word:5"))
    kept = [min(component) for component in nx.connected_components(graph)]
    grade = jaccard_duplicates(write_texts(tmp_path, texts), 7).grade(write_kept(tmp_path, kept))
    assert grade.exact
    assert grade.expected == len(texts) - len(kept) > 10


def test_kept_duplicates_are_missed_and_lost_or_repeated_rows_are_wrong(tmp_path):
    answer = Duplicates(np.arange(6), removed_ids=np.array([3, 4, 5]))
    assert answer.grade(write_kept(tmp_path, [0, 0, 1, 5])) == Grade(expected=3, found=2, wrong=2)


@pytest.mark.slow
def test_the_exact_dedup_of_packages_has_the_known_number_of_clusters(data_dir, tmp_path):
    answer = jaccard_duplicates(Job((data_dir / "packages.parquet",), OPTIONS))
    assert answer.grade(write_kept(tmp_path, [0])).expected == 63_956 - 44_859


@pytest.mark.slow
def test_the_peer_finds_pairs_as_often_as_its_bands_predict(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2] / "scripts"))  # For workers.
    # 17 shingles each and 14 in common: Jaccard 0.7, which 14 bands of 8 find with chance 0.565.
    texts = [
        " ".join(f"p{pair}w{word + shift}" for word in range(21))
        for pair in range(2_000)
        for shift in (0, 3)
    ]
    job = write_texts(tmp_path, [*texts, None, "", "?", "Ｓhort text", "short, TEXT"])
    with warm_process("sql_minhash", job, cores=1) as run:
        result = run(job).result
        grade, clusters = jaccard_duplicates(job).grade(result), pq.read_table(result / "clusters")
    assert (grade.expected, grade.wrong) == (2_001, 0)
    assert grade.recall == pytest.approx(0.565, abs=0.04)
    survivors = clusters.sort_by("id")["survivor_id"].to_pylist()
    assert survivors[4_000:] == [4_000, 4_001, 4_002, 4_003, 4_003]
