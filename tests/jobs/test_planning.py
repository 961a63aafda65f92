import json
import random
from pathlib import Path

import pyarrow as pa
import pytest

import nearjoin
import oracle
from nearjoin.cli import main
from nearjoin.engines.expressions import col, is_null
from nearjoin.stages.plan.planner import make_plan
from nearjoin.stages.search.search import PlannedSearch
from strategies import clustered_sets
from tables import ON_SPARK_SLOW, Collected, pairs_of
from without_spark import assert_same_pairs

SETS = list(enumerate(clustered_sets(5, 300, 60, 20)))
BUSINESSES = str(Path(__file__).parents[2] / "conf/businesses.csv")


@pytest.fixture
def sets(table):
    return table(SETS, "id long, items array<int>")


def run_join(*frames, **keywords):
    output = Collected()
    facts = nearjoin.join(*output.inputs(*frames), **keywords).facts
    return pairs_of(output.tables["pairs"]), facts


def test_bits_come_as_bytes_integers_or_arrays_of_integers(table):
    draw = random.Random(0)
    numbers = [
        0,
        -1,
        *(-1 ^ (1 << draw.randrange(63)) ^ (1 << draw.randrange(9)) for _ in range(30)),
    ]
    rows = [
        (row, number.to_bytes(8, "big", signed=True), number, [number])
        for row, number in enumerate(numbers)
    ]
    frame = table([*rows, (99, None, None, [None])], "id int, a binary, b long, c array<long>")
    expected = oracle.join([row[:2] for row in rows], measure="hamming", limit=2)
    for column, family in zip("abc", ["covering", "scan", "auto"], strict=True):
        keywords = {"kind": "vector"} if column == "c" else {}
        found, facts = run_join(
            frame, on=column, measure="hamming", radius=2, filter=family, **keywords
        )
        assert (found, facts["skipped"]) == (expected, {"null": 1})


def test_bits_of_unequal_length_are_refused_by_row(table):
    frame = table([(1, b"ab"), (2, None), (3, b"abc")], "id int, bits binary")
    with pytest.raises(nearjoin.InputError, match="Row 3 of the table has 3 bytes, but row 1 "):
        nearjoin.join(frame, on="bits", threshold=0.5)


@pytest.mark.parametrize("small_side", [0, 1])
def test_a_tiny_table_is_broadcast(table, small_side):
    large = [(row, tokens and [*tokens, 100 + row]) for row, tokens in SETS]
    tables = [large, large]
    tables[small_side] = [*SETS[10:30], (999, None)]
    frames = [table(rows, "id long, items array<int>") for rows in tables]
    found, facts = run_join(*frames, on="items", measure="containment", threshold=0.9, audit=50)
    assert_same_pairs(found, oracle.join(*tables, measure="containment", limit=0.9))
    assert (facts["broadcast"], facts["shuffled_bytes"], facts["audit"]["recall"]) == (True, 0, 1)
    assert sum(facts["skipped"].values()) == sum(not row[1] for rows in tables for row in rows)


def test_the_audit_measures_a_randomised_join(sets):
    true = oracle.join(SETS, limit=0.5)
    found, facts = run_join(
        sets, on="items", threshold=0.5, recall=0.3, filter="minhash", audit=300
    )
    assert 0.3 * len(true) < len(found) < len(true)
    assert (facts["recall"], facts["audit"]["true_pairs"]) == (0.3, 2 * len(true))
    low, high = facts["audit"]["interval"]
    assert low < facts["audit"]["recall"] == len(found) / len(true) < high


def test_a_miss_under_an_exact_filter_is_an_error(sets, monkeypatch, caplog):
    nearjoin.join(sets, on="items", threshold=0.5, top_k=2, audit=100)
    assert "Audit: recall 1.0000" in caplog.text
    pairs, lossy = PlannedSearch.pairs, is_null(col("score")) | (col("score") > 0.5)
    monkeypatch.setattr(
        PlannedSearch, "pairs", lambda *given, **named: pairs(*given, **named).where(lossy)
    )
    with pytest.raises(RuntimeError, match="the exact filter prefix missed"):
        nearjoin.join(sets, on="items", threshold=0.5, audit=300)


def test_link_and_dedup_are_audited_too(table):
    left, right = (table(rows, "id long, items array<int>") for rows in (SETS[::2], SETS[1::5]))
    keywords = {"on": "items", "measure": "jaccard", "threshold": 0.6, "audit": 40}
    run = nearjoin.dedup(left, against=right, **keywords).run
    audits = [
        run["audit"],
        run["reference_audit"],
        nearjoin.link(left, right, **keywords).run["audit"],
    ]
    assert [audit["recall"] for audit in audits] == [1, 1, 1]


def test_an_enormous_result_is_announced_before_any_shuffle(table, caplog):
    class Stop(Collected):
        def deliver(self, *_):
            raise KeyboardInterrupt

    frame = table(pa.table({"name": ["same"] * 70_000}))
    with pytest.raises(KeyboardInterrupt):
        nearjoin.join(*Stop().inputs(frame), on="name", threshold=1)
    assert "00,000,000 pairs will be listed" in caplog.text


def test_explain_gives_the_plan_that_the_join_uses(sets):
    explained = nearjoin.explain(sets, on="items", threshold=0.6, recall=0.9)
    found, facts = run_join(sets, on="items", threshold=0.6, recall=0.9)
    assert (explained["filter"], explained["recall"]) == (facts["filter"], 1)
    assert [explained["expected_pairs"], *explained["pairs_interval"]] == [len(found)] * 3
    assert not {"turan", "covering"} & set(explained["exponents"])
    assert len({other["filter"] for other in explained["alternatives"]}) == 10


def test_the_explain_command_prints_text_or_json(capsys, engine_name):
    call = ["explain", BUSINESSES, "--on", "name", "--threshold", "0.5", "--rows", "1000000"]
    call += ["--engine", engine_name]
    assert main([*call, "--executors", "50"]) == 0
    printed = capsys.readouterr().out
    assert all(
        part in printed for part in ("exact, no pair", "rho_q", "lower bound", "PROJECTION", "* ")
    )
    assert main([*call, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["projection"]["rows"] == [1_000_000]


def test_searches_that_decide_each_others_rows_do_not_share_a_draw(table, tmp_path, monkeypatch):
    seeds = []

    def noting_the_seed(request, samples):
        seeds.append(request.seed)
        return make_plan(request, samples)

    monkeypatch.setattr("nearjoin.stages.search.search.make_plan", noting_the_seed)
    first, second = (table([(n, "owl"), (n + 1, "fox")], "id int, a string") for n in (0, 3))
    options = {"on": "a", "threshold": 0.5, "recall": 0.9, "seed": 7}
    nearjoin.dedup(first, against=second, **options)
    for batch in (first, second):
        nearjoin.dedup(batch, state=str(tmp_path), **options)
    assert [seed == 7 for seed in seeds] == [False, True, True, False]


@ON_SPARK_SLOW
def test_the_search_of_a_reference_counts_as_work(sets):
    """Every row matches the reference, so the second search has nothing to do."""
    run = nearjoin.dedup(sets, against=sets, on="items", threshold=0.6, partitions=2).run
    assert run["kept"] == sum(run["skipped_by_table"][0].values())
    assert run["keys_made"] > 0
    assert run["shuffle_blocks"] > 0


@ON_SPARK_SLOW
def test_a_search_for_best_partners_counts_its_shuffle_blocks(sets):
    _, facts = run_join(sets, on="items", top_k=1, partitions=2)
    assert facts["shuffle_blocks"] >= 4  # Each partition gets left rows and right rows.
