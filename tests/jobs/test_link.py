import pyarrow as pa
import pytest

import nearjoin
import oracle
from nearjoin.stages.prepare import token_weights
from strategies import edited_texts
from tables import ON_SPARK_SLOW, arrow_of, pairs_of, rows_of
from without_spark import assert_same_pairs

TEXTS = list(enumerate(edited_texts(4, 140, "abcdefgh", 14)))
LEFT, RIGHT = TEXTS[::2], [(f"r{row}", text) for row, text in TEXTS[1::2]]


@pytest.fixture
def tables(table):
    return (
        table(LEFT, "id int, text string"),
        table(RIGHT, "id string, text string"),
    )


@pytest.mark.parametrize(
    ("keywords", "measure", "limit"),
    [
        ({"threshold": 0.3}, "tfidf", 0.3),
        ({"measure": "levenshtein", "radius": 3}, "levenshtein", 3),
    ],
)
def test_links_are_greedy_and_the_other_rows_are_unmatched(tables, keywords, measure, limit):
    result = nearjoin.link(*tables, on="text", carry="text", **keywords)
    expected = oracle.greedy_links(oracle.join(LEFT, RIGHT, measure=measure, limit=limit), measure)
    assert_same_pairs(pairs_of(result.links), expected)
    assert arrow_of(result.links).column_names[3:] == ["left_text", "right_text"]
    for side, (rows, rest) in enumerate(
        [(LEFT, result.unmatched_left), (RIGHT, result.unmatched_right)]
    ):
        linked = {pair[side] for pair in expected}
        assert sorted(rows_of(rest)) == sorted(row for row in rows if row[0] not in linked)


def test_weights_are_exact_beyond_the_model_that_tasks_receive(tables, monkeypatch):
    monkeypatch.setattr(token_weights, "LARGEST_MODEL", 10)
    found = nearjoin.join(*tables, on="text", measure="tfidf", threshold=0.4, partitions=2)
    assert_same_pairs(pairs_of(found), oracle.join(LEFT, RIGHT, measure="tfidf", limit=0.4))


def test_the_best_score_wins_over_more_links_and_truth_may_be_either_way_round(table, caplog):
    def sets(*rows):
        return table(rows, "id string, items array<int>")

    left = sets(("a1", list(range(100))), ("a2", list(range(5, 98))), ("a3", [500, 501, 502]))
    right = sets(("b1", list(range(5, 100))), ("b2", list(range(94))), ("b3", [500, 501, 502]))
    truth = table([("b2", "a1"), ("b3", "a3"), ("b9", "a1")], "b string, a string")
    result = nearjoin.link(left, right, on="items", measure="overlap", threshold=92)
    assert pairs_of(result.links) == {("a1", "b1"): 95}

    curve = nearjoin.link(left, right, on="items", measure="dice", threshold=0.9, truth=truth).run[
        "truth"
    ]
    assert [point["threshold"] for point in curve] == [0.9, 0.95, 1.0]
    assert curve[0] == {"threshold": 0.9, "precision": 2 / 3, "recall": 1.0, "f1": 0.8}
    assert curve[2] == {"threshold": 1.0, "precision": 1.0, "recall": 0.5, "f1": 2 / 3}
    assert "1 of the 3 pairs" in caplog.text


@pytest.mark.parametrize(
    ("rows", "message"), [([("x", "y")], "No pair of the truth"), ([(1, 2, 3)], "has 3 columns")]
)
def test_an_unusable_truth_is_refused(table, tables, rows, message):
    with pytest.raises(nearjoin.InputError, match=message):
        nearjoin.link(
            *tables,
            on="text",
            measure="dice",
            threshold=1,
            truth=table(pa.table({str(at): [cell] for at, cell in enumerate(rows[0])})),
        )


def test_an_empty_table_links_nothing(table, tables):
    result = nearjoin.link(tables[0], table([], "id string, text string"), on="text", threshold=0.5)
    assert (arrow_of(result.links).column_names, len(rows_of(result.links))) == (
        ["left_id", "right_id", "score"],
        0,
    )
    assert len(rows_of(result.unmatched_left)) == len(LEFT)


@ON_SPARK_SLOW
@pytest.mark.parametrize(("match", "single"), [("many-to-one", 0), ("one-to-many", 1)])
def test_each_row_of_one_side_takes_its_best_partner(table, tables, match, single):
    pairs, best = oracle.join(LEFT, RIGHT, limit=0.2), {}
    for pair in sorted(pairs, key=lambda pair: (-pairs[pair], pair)):
        best.setdefault(pair[single], pair)
    truth = table(list(best.values()), "left_id int, right_id string")
    result = nearjoin.link(
        *tables, on="text", measure="jaccard", threshold=0.2, match=match, truth=truth, audit=20
    )
    assert pairs_of(result.links) == {pair: pairs[pair] for pair in best.values()}
    assert len({pair[1 - single] for pair in best.values()}) < len(best) == result.run["links"]
    for side, (rows, name) in enumerate([(LEFT, "unmatched_left"), (RIGHT, "unmatched_right")]):
        linked = {pair[side] for pair in best.values()}
        rest = sorted(row for row in rows if row[0] not in linked)
        assert (sorted(rows_of(getattr(result, name))), result.run[name]) == (rest, len(rest))
    assert result.run["truth"][0]["f1"] == result.run["audit"]["recall"] == 1
