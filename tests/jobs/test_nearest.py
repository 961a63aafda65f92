"""--top-k with no limit, against brute force."""

import json
import random

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import nearjoin
import oracle
from commands import read_rows, refusal, run
from nearjoin.cli import main
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.options import Options
from nearjoin.stages.prepare.opening import open_inputs
from nearjoin.stages.prepare.prepared import prepare
from nearjoin.stages.search.nearest import plan_nearest
from nearjoin.steps.nearest import inverted_index
from tables import ON_SPARK_SLOW, arrow_table, pairs_of, rows_of, scan_of
from without_spark import assert_same_pairs

SETS = "id int, value array<long>, part int"


def random_sets(seed, count):
    """With copies, ties, common tokens, and rows that cannot be compared."""
    draw = random.Random(seed)
    values = [
        [int(300 ** draw.random()) for _ in range(draw.choice([0, 1, 2, 3, 6, 12, 25]))]
        for _ in range(count)
    ]
    values = [draw.choice([*values[:5], None]) if draw.random() < 0.2 else v for v in values]
    ids = draw.sample(range(10 * count), count)
    return [(key, v, draw.choice([1, 1, 1, 2, None])) for key, v in zip(ids, values, strict=True)]


def expected(left, right, measure, top_k):
    limit = 10**6 if oracle.is_distance(measure) else 1e-9
    return oracle.join(left, right, measure=measure, limit=limit, top_k=top_k)


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(LocalEngine, "task_memory", lambda *_: 60_000)


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize("measure", [*oracle.SET_MEASURES, "tfidf"])
def test_sets(measure):
    left, right = random_sets(1, 110), random_sets(2, 150)
    keywords = {"on": "value", "measure": measure, "kind": "set"}
    found = nearjoin.join(arrow_table(right, SETS), top_k=2, partitions=2, **keywords)
    assert_same_pairs(pairs_of(found), expected([r[:2] for r in right], None, measure, 2))
    tables = arrow_table(left, SETS), arrow_table(right, SETS)
    found = nearjoin.join(*tables, top_k=4, block="part", **keywords)
    assert_same_pairs(pairs_of(found), expected(left, right, measure, 4))


@pytest.mark.parametrize("measure", [*oracle.SET_MEASURES, "tfidf"])
def test_pruned_walks_give_the_very_scores_of_a_join_with_a_limit(measure):
    rows = arrow_table(random_sets(3, 10 * inverted_index._FIRST_POSTINGS), SETS)
    keywords = {"on": "value", "measure": measure, "kind": "set", "top_k": 1}
    limit = {"radius": 99} if measure == "hamming" else {"threshold": 1e-6}
    found = nearjoin.join(rows, **keywords)
    assert pairs_of(found) == pairs_of(nearjoin.join(rows, **keywords, **limit))


@ON_SPARK_SLOW
@pytest.mark.parametrize("top_k", [3, 2**31 - 1])
def test_levenshtein(table, top_k):
    draw = random.Random(4)
    rows = [(n, "".join(draw.choices("abcdefg", k=draw.randrange(9)))) for n in range(70)]
    texts = table(rows, "id int, value string")
    found = nearjoin.join(texts, on="value", measure="levenshtein", top_k=top_k)
    assert pairs_of(found) == expected(rows, None, "levenshtein", top_k)


@ON_SPARK_SLOW
@pytest.mark.parametrize("measure", ["hamming", "jaccard"])
def test_bits(table, measure):
    draw = random.Random(5)
    rows = [(n, bytes(draw.choices([0] * 9 + [1, 6, 255], k=9)), n % 2) for n in range(120)]
    bits = table(rows, "id int, value binary, part int")
    found = nearjoin.join(bits, on="value", measure=measure, top_k=3, block="part")
    assert pairs_of(found) == expected(rows, None, measure, 3)


def vector_table(values, **columns):
    return pa.table({"a": values[:, :3].tolist(), "b": values[:, 3:].tolist(), **columns})


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize(
    "measure",
    [
        *("cosine", "cosine-product", "dot", "abs-dot", "euclidean", "manhattan", "lp:0.5"),
        *("kernel:gaussian:2", "kernel:laplacian:2"),
    ],
)
def test_vectors(measure):
    values = np.random.default_rng(6).standard_normal((150, 7))
    values[100:] = values[:10].repeat(5, axis=0)
    on = ["a", "b"] if measure == "cosine-product" else "a"
    compared, widths = (values, (3, 4)) if measure == "cosine-product" else (values[:, :3], (3,))
    scores = oracle.vector_scores(measure, compared, compared, widths)
    wanted = {
        (row, other): score
        for row in range(150)
        for partners in [[(n, scores[row, n]) for n in range(row % 3, 150, 3) if n != row]]
        for other, score in oracle.best(partners, measure, 30)
    }
    rows = vector_table(values, part=np.arange(150) % 3)
    found = nearjoin.join(rows, on=on, measure=measure, top_k=30, block="part")
    assert pairs_of(found) == pytest.approx(wanted)


@pytest.mark.parametrize("scale", [1e-140, 1, 1e140])
@pytest.mark.parametrize(
    ("measure", "limit"),
    [("cosine", {"threshold": 0.5}), ("dot", {"threshold": 0}), ("euclidean", {"radius": 1e150})],
)
def test_vectors_that_float32_cannot_tell_apart(measure, limit, scale):
    random = np.random.default_rng(7)
    values = random.standard_normal((3, 3)).repeat(40, axis=0) + 1e-7 * random.random((120, 3))
    rows, keywords = vector_table(scale * values), {"on": "a", "measure": measure, "top_k": 3}
    found = nearjoin.join(rows, **keywords)
    assert pairs_of(found) == pairs_of(nearjoin.join(rows, **keywords, **limit))


def test_vectors_in_several_tiles():
    values = np.random.default_rng(8).standard_normal((1700, 3))
    rows = vector_table(values, part=np.arange(1700) < 200)
    keywords = {"on": "a", "measure": "euclidean", "top_k": 2, "block": "part", "partitions": 1}
    found = nearjoin.join(rows, **keywords)
    assert pairs_of(found) == pairs_of(nearjoin.join(rows, **keywords, radius=3))


def test_ids_of_several_columns_with_carried_columns_and_an_audit(table):
    rows = [(f"k{key % 3}", key, value) for key, value, _ in random_sets(9, 60)]
    sets = table(rows, "a string, b int, value array<long>")
    found = nearjoin.join(sets, on="value", id=["a", "b"], top_k=2, carry="b", audit=9, how="full")
    pairs = expected([((a, b), value) for a, b, value in rows], None, "jaccard", 2)
    wanted = {(left[1], right[1]): score for (left, right), score in pairs.items()}
    lefts, rights = map(set, zip(*wanted, strict=True))
    wanted |= {(b, None): None for _, b, _ in rows if b not in lefts}
    wanted |= {(None, b): None for _, b, _ in rows if b not in rights}
    found = rows_of(found)
    assert {(row.left_b, row.right_b): row.score for row in found} == wanted
    assert len(found) == len(wanted)
    assert all((row.right_id is None) == (row.right_b is None) for row in found)


@ON_SPARK_SLOW
def test_many_equal_rows_within_the_least_memory(table):
    rows = table(pa.table({"id": np.arange(70_000)[::-1], "value": ["same"] * 70_000}))
    found = pairs_of(nearjoin.join(rows, on="value", top_k=2, task_memory=16))
    assert set(found) == {
        (n, m) for n in range(70_000) for m in [m for m in (0, 1, 2) if m != n][:2]
    }


@ON_SPARK_SLOW
@pytest.mark.parametrize("values", [[], [None], [[1.0, 2.0]]])
def test_a_table_with_nothing_to_pair(table, values):
    rows = table(list(enumerate(values)), "id int, value array<double>")
    assert not rows_of(nearjoin.join(rows, on="value", measure="cosine", top_k=2))


def test_another_stage_gets_the_best_partners_whatever_the_limit():
    rows, options = random_sets(10, 40), Options.parse(False, on="value", threshold=0.9)
    prepared = prepare(open_inputs([scan_of(arrow_table(rows, SETS))], options), options)
    found = plan_nearest(prepared, 2).pairs(counted=False).collect()
    assert pairs_of(found) == expected([row[:2] for row in rows], None, "jaccard", 2)


@ON_SPARK_SLOW
def test_the_command(engine_name, tmp_path, capsys):
    rows, path = random_sets(11, 60), tmp_path / "sets.parquet"
    pq.write_table(arrow_table(rows, SETS), path)
    wanted = expected([row[:2] for row in rows], None, "jaccard", 2)
    call = [str(path), "--on=value", "--top-k=2"]
    out = run(engine_name, "join", tmp_path / "out", *call, "--report", "--audit=60")
    assert {(r["left_id"], r["right_id"]): r["score"] for r in read_rows(out / "pairs")} == wanted
    facts = json.loads((out / "run.json").read_text())
    assert facts["pairs"] == facts["audit"]["true_pairs"] == facts["audit"]["found"] == len(wanted)
    assert sum(facts["skipped"].values()) == sum(not row[1] for row in rows)
    assert "threshold" not in facts["options"]
    assert "the best 2 for each left row" in (out / "report.html").read_text()

    capsys.readouterr()
    assert main(["join", *call, f"--engine={engine_name}"]) == 0
    assert f"pairs      {len(wanted)}\n" in capsys.readouterr().out
    assert "--top-k with no limit" in refusal(capsys, "explain", *call)
    assert "--filter needs" in refusal(capsys, "join", *call, "--filter=prefix")
