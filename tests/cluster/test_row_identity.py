"""With two executors a shuffle's blocks arrive in any order, which `local[*]` hides."""

import hashlib
import json
from pathlib import Path

import pytest

from cluster.unsteady_inputs import TEXTS

PROGRAM = Path(__file__).with_name("unsteady_inputs.py")
ALL_JOBS = ["join", "dedup", "link"]


def text_of(key):
    return hashlib.md5(str(key % TEXTS).encode()).hexdigest()


def results_of(cluster, folder, **request):
    """The tables, having checked that a second read gives the same rows."""
    run = cluster.run(PROGRAM, folder / "results", json.dumps(request))
    assert bool(run.logged("ExecutorRemoved")) == request.get("kills", False)
    first, second = json.loads((folder / "results").read_text())
    for name, columns in first.items():
        rows = (sorted(zip(*each.values(), strict=True)) for each in (columns, second[name]))
        assert next(rows) == next(rows), name
    return first


def check_pairs(pairs):
    assert len(pairs["score"]) > TEXTS / 10
    for side in ("left", "right"):
        assert pairs[f"{side}_text"] == list(map(text_of, pairs[f"{side}_key"]))
    assert pairs["left_text"] == pairs["right_text"]
    assert len(set(pairs["left_text"])) == len(pairs["score"])


def check_dedup(kept, clusters):
    assert len(set(kept["text"])) == len(kept["text"]) == len(set(clusters["cluster_id"]))
    assert len(set(clusters["id"])) == len(clusters["id"])
    if "id" in kept:
        assert set(kept["id"]) == set(clusters["survivor_id"])


def check_link(links, unmatched):
    check_pairs(links)
    assert set(links["left_key"]).isdisjoint(unmatched["key"])
    # A row whose text the other table has is left over only if its twin took the link.
    linked = set(links["left_text"])
    assert all(text_of(key) in linked for key in unmatched["key"] if key % TEXTS < TEXTS // 2)


def test_shuffled_rows_without_ids_keep_their_identity_when_an_executor_is_lost(cluster, tmp_path):
    tables = results_of(cluster, tmp_path, plan="shuffle", jobs=ALL_JOBS, kills=True)
    assert sorted(tables["kept"]["text"]) == sorted(map(text_of, range(TEXTS)))
    check_dedup(tables["kept"], tables["clusters"])
    check_pairs(tables["pairs"])
    assert len(tables["pairs"]["score"]) == TEXTS
    check_link(tables["links"], tables["unmatched_left"])
    left_keys = tables["links"]["left_key"] + tables["unmatched_left"]["key"]
    assert sorted(left_keys) == list(range(2 * TEXTS))


@pytest.mark.slow
def test_a_sample_with_ids_is_drawn_once(cluster, tmp_path):
    tables = results_of(cluster, tmp_path, plan="sample with ids", jobs=["dedup"])
    check_dedup(tables["kept"], tables["clusters"])
    assert set(tables["kept"]["text"]) == set(map(text_of, tables["clusters"]["id"]))


@pytest.mark.slow
@pytest.mark.parametrize("plan", ["limit", "sample", "counter as id", "sample with ids"])
@pytest.mark.parametrize("in_files", [False, True])
def test_every_plan_and_job(cluster, tmp_path, plan, in_files):
    scratch = str(tmp_path / "scratch") if in_files else None
    kills = plan == "sample"
    tables = results_of(cluster, tmp_path, plan=plan, jobs=ALL_JOBS, scratch=scratch, kills=kills)
    check_pairs(tables["pairs"])
    check_dedup(tables["kept"], tables["clusters"])
    check_link(tables["links"], tables["unmatched_left"])
