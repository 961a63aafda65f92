import datetime as dt
from dataclasses import replace
from decimal import Decimal

import pyarrow as pa
import pytest

import nearjoin
import oracle
from nearjoin.options import KeepRule, Options
from nearjoin.stages.prepare.opening import open_inputs
from nearjoin.stages.resolve.survivors import priority_of
from spark_support import restricted
from strategies import edited_texts
from tables import arrow_of, arrow_table, rows_of, scan_of

TEXTS = list(enumerate(edited_texts(3, 120, "abcdefgh", 14)))


def clusters_of(result):
    return {row.id: tuple(row)[1:] for row in rows_of(result.clusters)}


def chain(table, length):
    return table(
        [(row, list(range(row, row + 5))) for row in range(length)], "id long, items array<long>"
    )


@pytest.mark.parametrize(
    ("measure", "limit"),
    [("jaccard", 0.5), ("containment", 0.8), ("tfidf", 0.6), ("levenshtein", 2)],
)
def test_direct_clusters_equal_the_greedy_choice(table, measure, limit):
    frame = table(TEXTS, "id int, text string")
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


def test_components_do_not_depend_on_the_layout(table):
    frame = table(TEXTS[::-1], "id int, text string")
    frame = frame if isinstance(frame, pa.Table) else frame.repartition(5)
    result = nearjoin.dedup(frame, on="text", threshold=0.5, partitions=7)
    smallest = oracle.components(oracle.join(TEXTS, limit=0.5))
    assert clusters_of(result) == {row: (smallest.get(row, row),) * 2 for row, _ in TEXTS}
    assert result.run["clusters"] == len(TEXTS) - len(smallest) + len(set(smallest.values()))


def test_kept_rows_are_whole_and_a_null_or_a_larger_id_loses(table):
    day, extras = dt.date(2024, 1, 1), ({"k": [1]}, Decimal("1.50"), b"\x00")
    rows = [("owl", None), ("fox", None), ("owl", day), ("owl", day), (None, day), (" ", day)]
    rows = [(*row, *extras) for row in rows]
    schema = "name string, updated date, `a.b` map<string,array<int>>, d decimal(9,2), b binary"
    frame = table(rows, schema)
    result = nearjoin.dedup(frame, on="name", tokens="word:5", threshold=0.7, keep="max:updated")
    assert arrow_of(result.kept).schema == arrow_of(frame).schema
    assert sorted(map(str, rows_of(result.kept))) == sorted(
        map(str, rows_of(arrow_table([rows[1], rows[2], rows[4], rows[5]], schema)))
    )
    assert clusters_of(result) == {0: (0, 2), 1: (1, 1), 2: (0, 2), 3: (0, 2), 4: (4, 4), 5: (5, 5)}
    assert result.run["skipped"] == {"null": 1, "no tokens": 1}


def test_70000_equal_rows_are_one_cluster(table, caplog):
    frame = table(pa.table({"id": range(70_000), "name": ["same"] * 70_000}))
    result = nearjoin.dedup(frame, on="name", threshold=0.9)
    assert [row.id for row in rows_of(result.kept)] == [0]
    assert result.run["pairs"] == 70_000 * 69_999 // 2
    assert result.run["verified"] < 1000
    assert "chain" not in caplog.text


def test_a_chain_is_one_component_with_a_warning_or_many_direct_clusters(table, caplog):
    result = nearjoin.dedup(chain(table, 1000), on="items", threshold=0.6)
    assert (result.run["clusters"], result.run["largest_cluster"]) == (1, 1000)
    assert "Clusters chain" in caplog.text
    direct = nearjoin.dedup(chain(table, 1000), on="items", threshold=0.6, cluster="direct")
    assert clusters_of(direct) == {row: (row - row % 2,) * 2 for row in range(1000)}


def test_a_reference_removes_and_names_its_matches(table):
    rows = [(1, "red barn"), (2, "blue mill"), (3, "blue mill"), (4, "old pier"), (5, None)]
    reference = [("x", "red barns"), ("z", "red barn"), ("y", "red barn"), ("w", "far away")]
    result = nearjoin.dedup(
        table(rows, "id int, name string"),
        against=table(reference, "key string, title string"),
        on="name",
        right_on="title",
        right_id="key",
        threshold=0.7,
    )
    assert sorted(row.id for row in rows_of(result.kept)) == [2, 4, 5]
    clusters = clusters_of(result)
    assert (clusters[1], clusters[3]) == ((1, None, "y", 1.0), (2, 2, None, None))
    assert [result.run[name] for name in ("matched", "removed", "kept")] == [1, 2, 3]


def test_truth_scores_the_threshold_and_stricter_ones(table):
    sets = [(0, list(range(20))), (1, list(range(20))), (2, list(range(19))), (3, [77]), (4, [88])]
    truth = table([("1", "0"), ("3", "4")], "a string, b string")
    frame = table(sets, "id int, items array<int>")
    assert nearjoin.dedup(frame, on="items", threshold=0.9, truth=truth).run["truth"] == [
        {"threshold": 0.9, "precision": 1 / 3, "recall": 0.5, "f1": 0.4},
        {"threshold": 1.0, "precision": 1.0, "recall": 0.5, "f1": 2 / 3},
    ]


def test_no_rows_give_empty_tables(table, tmp_path):
    result = nearjoin.dedup(chain(table, 0), on="items", threshold=0.5, scratch=str(tmp_path))
    assert (arrow_of(result.kept).column_names, rows_of(result.kept)) == (["id", "items"], [])
    assert (arrow_of(result.clusters).column_names, result.run["kept"]) == (
        ["id", "cluster_id", "survivor_id"],
        0,
    )


def test_a_session_that_refuses_checkpoints_is_enough(spark):
    frame = chain(spark.createDataFrame, 3)
    with restricted(frame):
        assert nearjoin.dedup(frame, on="items", threshold=0.6).kept.count() == 1


def best_first(table, cells):
    frame = table(list(enumerate(cells)), "id int, cell string")
    options = replace(Options.parse(False, on="cell", threshold=1), keep=KeepRule.parse("max:cell"))
    (source,) = open_inputs([scan_of(frame, "a.csv", untyped=True)], options)
    merits, order = priority_of(source, None, options.keep)
    return [cells[row.id] for row in rows_of(merits.top(len(cells), order).collect())]


@pytest.mark.parametrize(
    "cells",
    [
        ["9007199254740993", "9007199254740992", "10", " 9.5", "-1e3", None],
        ["2024-10-02", "2024-9-30 23:00", "2023-12-31", ""],
        ["2024-01-01T00:30:00-01:00", "2024-01-01 01:00:00.5Z", "2024-01-01T01:00:00+00:00"],
        ["pear", "apple", None],
    ],
)
def test_csv_cells_are_ordered_as_what_they_are(table, cells):
    assert best_first(table, cells[::-1]) == cells


@pytest.mark.parametrize("cells", [["10", "n/a"], ["01/02/2024", "03/01/2024"], ["1,5", "2,25"]])
def test_csv_cells_with_no_clear_order_are_refused(table, cells):
    with pytest.raises(nearjoin.InputError, match="--keep cannot order column 'cell'"):
        best_first(table, cells)


def test_direct_clusters_remove_every_copy_under_one_way_containment(table):
    sets = [[1, 9], [2, 3], [1, 2, 3], [1, 2, 3], [1, 2, 3], [1]]
    frame = table(list(enumerate(sets)), "id int, items array<int>")
    result = nearjoin.dedup(frame, on="items", measure="containment", threshold=1, cluster="direct")
    assert sorted(row.id for row in rows_of(result.kept)) == [0, 1]
