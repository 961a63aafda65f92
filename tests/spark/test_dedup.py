import datetime as dt
from dataclasses import replace
from decimal import Decimal

import pytest
from pyspark.sql import functions as F

import nearjoin
import oracle
from nearjoin.options import KeepRule, Options
from nearjoin.spark.inputs import open_inputs
from nearjoin.spark.survivors import priority_of
from nearjoin.spark.tables import Table
from spark_support import restricted
from strategies import edited_texts

TEXTS = list(enumerate(edited_texts(3, 120, "abcdefgh", 14)))


def clusters_of(result):
    return {row.id: tuple(row)[1:] for row in result.clusters.collect()}


def chain(spark, length):
    return spark.range(length).withColumn("items", F.sequence("id", F.col("id") + 4))


@pytest.mark.parametrize(
    ("measure", "limit"),
    [("jaccard", 0.5), ("containment", 0.8), ("tfidf", 0.6), ("levenshtein", 2)],
)
def test_direct_clusters_equal_the_greedy_choice(spark, measure, limit):
    frame = spark.createDataFrame(TEXTS, "id int, text string")
    keyword = "radius" if measure in oracle.DISTANCES else "threshold"
    result = nearjoin.dedup(
        frame, on="text", measure=measure, cluster="direct", keep="longest", **{keyword: limit}
    )
    best_first = [row for row, text in sorted(TEXTS, key=lambda row: (-len(row[1]), row[0]))]
    chosen = oracle.direct_survivors(best_first, oracle.join(TEXTS, measure=measure, limit=limit))
    assert clusters_of(result) == {
        row: (min(other for other in chosen if chosen[other] == best), best)
        for row, best in chosen.items()
    }


def test_components_do_not_depend_on_the_layout(spark):
    frame = spark.createDataFrame(TEXTS[::-1], "id int, text string").repartition(5)
    result = nearjoin.dedup(frame, on="text", threshold=0.5, partitions=7)
    smallest = oracle.components(oracle.join(TEXTS, limit=0.5))
    assert clusters_of(result) == {row: (smallest.get(row, row),) * 2 for row, _ in TEXTS}
    assert result.run["clusters"] == len(TEXTS) - len(smallest) + len(set(smallest.values()))


def test_kept_rows_are_whole_and_a_null_or_a_larger_id_loses(spark):
    day, extras = dt.date(2024, 1, 1), ({"k": [1]}, Decimal("1.50"), b"\x00")
    rows = [("owl", None), ("fox", None), ("owl", day), ("owl", day), (None, day), (" ", day)]
    rows = [(*row, *extras) for row in rows]
    schema = "name string, updated date, `a.b` map<string,array<int>>, d decimal(9,2), b binary"
    frame = spark.createDataFrame(rows, schema)
    result = nearjoin.dedup(frame, on="name", tokens="word:5", threshold=0.7, keep="max:updated")
    assert result.kept.schema == frame.schema
    assert sorted(map(tuple, result.kept.collect()), key=str) == sorted(
        [rows[1], rows[2], rows[4], rows[5]], key=str
    )
    assert clusters_of(result) == {0: (0, 2), 1: (1, 1), 2: (0, 2), 3: (0, 2), 4: (4, 4), 5: (5, 5)}
    assert result.run["skipped"] == {"null": 1, "no tokens": 1}


def test_70000_equal_rows_are_one_cluster(spark, caplog):
    frame = spark.range(70_000).withColumn("name", F.lit("same"))
    result = nearjoin.dedup(frame, on="name", threshold=0.9)
    assert [row.id for row in result.kept.collect()] == [0]
    assert result.run["pairs"] == 70_000 * 69_999 // 2
    assert result.run["verified"] < 1000
    assert "chain" not in caplog.text


def test_a_chain_is_one_component_with_a_warning_or_many_direct_clusters(spark, caplog):
    result = nearjoin.dedup(chain(spark, 1000), on="items", threshold=0.6)
    assert (result.run["clusters"], result.run["largest_cluster"]) == (1, 1000)
    assert "Clusters chain" in caplog.text
    direct = nearjoin.dedup(chain(spark, 1000), on="items", threshold=0.6, cluster="direct")
    assert clusters_of(direct) == {row: (row - row % 2,) * 2 for row in range(1000)}


def test_a_reference_removes_and_names_its_matches(spark):
    rows = [(1, "red barn"), (2, "blue mill"), (3, "blue mill"), (4, "old pier"), (5, None)]
    reference = [("x", "red barns"), ("z", "red barn"), ("y", "red barn"), ("w", "far away")]
    result = nearjoin.dedup(
        spark.createDataFrame(rows, "id int, name string"),
        against=spark.createDataFrame(reference, "key string, title string"),
        on="name",
        right_on="title",
        right_id="key",
        threshold=0.7,
    )
    assert sorted(row.id for row in result.kept.collect()) == [2, 4, 5]
    clusters = clusters_of(result)
    assert (clusters[1], clusters[3]) == ((1, None, "y", 1.0), (2, 2, None, None))
    assert [result.run[name] for name in ("matched", "removed", "kept")] == [1, 2, 3]


def test_truth_scores_the_threshold_and_stricter_ones(spark):
    sets = [(0, list(range(20))), (1, list(range(20))), (2, list(range(19))), (3, [77]), (4, [88])]
    truth = spark.createDataFrame([("1", "0"), ("3", "4")], "a string, b string")
    frame = spark.createDataFrame(sets, "id int, items array<int>")
    assert nearjoin.dedup(frame, on="items", threshold=0.9, truth=truth).run["truth"] == [
        {"threshold": 0.9, "precision": 1 / 3, "recall": 0.5, "f1": 0.4},
        {"threshold": 1.0, "precision": 1.0, "recall": 0.5, "f1": 2 / 3},
    ]


def test_no_rows_give_empty_tables(spark, tmp_path):
    result = nearjoin.dedup(chain(spark, 0), on="items", threshold=0.5, scratch=str(tmp_path))
    assert (result.kept.columns, result.kept.count()) == (["id", "items"], 0)
    assert (result.clusters.columns, result.run["kept"]) == (["id", "cluster_id", "survivor_id"], 0)


def test_a_session_that_refuses_checkpoints_is_enough(spark):
    frame = chain(spark, 3)
    with restricted(frame):
        assert nearjoin.dedup(frame, on="items", threshold=0.6).kept.count() == 1


def best_first(spark, cells):
    frame = spark.createDataFrame(list(enumerate(cells)), "id int, cell string")
    options = replace(Options.parse(False, on="cell", threshold=1), keep=KeepRule.parse("max:cell"))
    (source,) = open_inputs(
        [Table(frame, "a.csv", untyped=True, is_repeatable=True)], options, None
    )
    merits, order = priority_of(source, frame, options.keep)
    return [cells[row.id] for row in merits.orderBy(*order).collect()]


@pytest.mark.parametrize(
    "cells",
    [
        ["9007199254740993", "9007199254740992", "10", " 9.5", "-1e3", None],
        ["2024-10-02", "2024-9-30 23:00", "2023-12-31", ""],
        ["pear", "apple", None],
    ],
)
def test_csv_cells_are_ordered_as_what_they_are(spark, cells):
    assert best_first(spark, cells[::-1]) == cells


@pytest.mark.parametrize("cells", [["10", "n/a"], ["01/02/2024", "03/01/2024"], ["1,5", "2,25"]])
def test_csv_cells_with_no_clear_order_are_refused(spark, cells):
    with pytest.raises(nearjoin.InputError, match="--keep cannot order column 'cell'"):
        best_first(spark, cells)


def test_direct_clusters_remove_every_copy_under_one_way_containment(spark):
    sets = [[1, 9], [2, 3], [1, 2, 3], [1, 2, 3], [1, 2, 3], [1]]
    frame = spark.createDataFrame(list(enumerate(sets)), "id int, items array<int>")
    result = nearjoin.dedup(frame, on="items", measure="containment", threshold=1, cluster="direct")
    assert sorted(row.id for row in result.kept.collect()) == [0, 1]
