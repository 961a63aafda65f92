import pytest

import nearjoin
import oracle
from nearjoin.spark import arrival
from nearjoin.spark.survey import Totals
from nearjoin.stages.plan import estimate
from spark_support import pairs_of
from strategies import clustered_sets
from without_spark import assert_same_pairs

ROWS = list(enumerate(clustered_sets(3, 150, 5000, 40)))
JOB = {"on": "items", "threshold": 0.7, "filter": "adjacent", "partitions": 3}


@pytest.fixture(autouse=True)
def every_plan_takes_a_prepass(monkeypatch):
    monkeypatch.setattr(estimate, "_LONG_RECORD", 0)
    monkeypatch.setattr(estimate, "FEW_KEYS", 0)
    monkeypatch.setattr(estimate, "prepass_pays", lambda *_: True)


def table(spark, rows):
    return spark.createDataFrame(rows, "id long, items array<long>")


def test_two_tables_that_use_the_same_ids(spark):
    left, right = ROWS[:75], [(row - 75, items) for row, items in ROWS[75:]]
    found = nearjoin.join(table(spark, left), table(spark, right), **JOB)
    assert_same_pairs(pairs_of(found), oracle.join(left, right, limit=0.7))


def test_dedup_counts_the_rows_that_the_prepass_skipped(spark):
    result = nearjoin.dedup(table(spark, ROWS), **JOB)
    labels = oracle.components(oracle.join(ROWS, limit=0.7))
    found = {row.id: row.cluster_id for row in result.clusters.collect()}
    assert found == {row: labels.get(row, row) for row, _ in ROWS}
    assert result.run["census"]
    assert sum(result.run["skipped"].values()) == sum(not items for _, items in ROWS) > 0
    assert len(result.run["census_keys_by_partition"]) == 3


@pytest.mark.slow
def test_a_prepass_that_leaves_no_row(spark):
    rows = [(row, [row]) for row in range(5)]
    assert pairs_of(nearjoin.join(table(spark, rows), **JOB)) == {}


@pytest.mark.slow
def test_batches_equal_one_run(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(arrival, "MOST_HELD", Totals(0, 0))
    labels = oracle.components(oracle.join(ROWS, limit=0.7))
    found = {}
    for batch in (ROWS[:75], ROWS[75:]):
        result = nearjoin.dedup(table(spark, batch), state=str(tmp_path / "state"), **JOB)
        merges = dict(map(tuple, result.merges.collect()))
        found = {row: merges.get(cluster, cluster) for row, cluster in found.items()}
        found |= {row.id: row.cluster_id for row in result.clusters.collect()}
        assert result.run["census"]
    assert found == {row: labels.get(row, row) for row, _ in ROWS}


def test_a_long_row_that_quotes_many_others_does_not_make_them_candidates(spark):
    rows = [(row, list(range(10 * row, 10 * row + 10))) for row in range(300)]
    rows.append((300, list(range(3000))))
    job = JOB | {"filter": "prefix", "threshold": 0.01}
    assert nearjoin.dedup(table(spark, rows), **job).run["candidates"] <= 300
