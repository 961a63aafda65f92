import numpy as np
import pytest
from pyspark.ml.linalg import Vectors

import nearjoin
import oracle
from tables import arrow_of, pairs_of, rows_of
from without_spark import assert_same_pairs

POINTS = np.random.default_rng(0).integers(-4, 5, (60, 4))


def expected(measure, limit, left=POINTS, right=None, widths=(4,)):
    scores = oracle.vector_scores(measure, left, left if right is None else right, widths)
    meets = scores <= limit if oracle.is_distance(measure) else scores >= limit
    pairs = zip(*np.nonzero(np.triu(meets, 1) if right is None else meets), strict=True)
    return {(int(i), int(j)): scores[i, j] for i, j in pairs}


@pytest.fixture
def frame(table):
    rows = [
        (row, point, [float(x) for x in point], *point[:2], point[:2], point[2:])
        for row, point in enumerate(POINTS.tolist())
    ]
    schema = (
        "id int, whole array<tinyint>, real array<float>, x int, y int, a array<int>, b array<long>"
    )
    return table([*rows, (99, *[None] * 6)], schema)


def test_arrays_of_two_types_join(frame):
    found = nearjoin.join(
        frame, frame, on="whole", right_on="real", measure="cosine", threshold=0.93
    )
    assert_same_pairs(pairs_of(found), expected("cosine", 0.93, right=POINTS))


def test_dense_and_sparse_ml_vectors_are_deduplicated(spark):
    rows = [
        (row, Vectors.sparse(4, dict(enumerate(point))) if row % 2 else Vectors.dense(point))
        for row, point in enumerate(POINTS.tolist())
    ]
    frame = spark.createDataFrame([*rows, (99, None)], ["id", "features"])
    result = nearjoin.dedup(
        frame, on="features", measure="euclidean", radius=2, filter="caps", audit=20
    )
    smallest = oracle.components(expected("euclidean", 2))
    assert {row.id for row in result.kept.collect()} == {
        smallest.get(row, row) for row in [*range(60), 99]
    }
    assert (result.kept.schema, result.run["skipped"]) == (frame.schema, {"null": 1})


def test_columns_of_numbers_are_linked(table, frame):
    links = nearjoin.link(
        table(arrow_of(frame).sort_by("id")[:30]),
        table(arrow_of(frame).sort_by("id")[30:]),
        on=["x", "y"],
        measure="manhattan",
        radius=1,
    ).links
    pairs = {
        pair: score
        for pair, score in expected("manhattan", 1, POINTS[:, :2]).items()
        if pair[0] < 30 <= pair[1]
    }
    assert pairs_of(links) == oracle.greedy_links(pairs, "manhattan")


def test_the_product_of_cosines_over_two_columns(frame):
    found = nearjoin.join(frame, on=["a", "b"], measure="cosine-product", threshold=0.87)
    assert_same_pairs(pairs_of(found), expected("cosine-product", 0.87, widths=(2, 2)))


def test_no_rows_give_no_pairs(table):
    frame = table([], "id int, real array<float>")
    assert rows_of(nearjoin.join(frame, on="real", measure="dot", threshold=-1)) == []


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"on": "a", "right_on": "real", "measure": "dot"},
            "Row 0 of the right table has 4 numbers, but row 0 of the left",
        ),
        ({"on": "real"}, "holds vectors, which jaccard does not score"),
        ({"on": ["a", "b"], "measure": "dot"}, "one vector a row"),
        ({"on": "whole", "measure": "dice", "kind": "vector"}, "not a measure of vectors"),
        ({"on": "real", "measure": "dot", "filter": "caps"}, "cannot serve"),
    ],
)
def test_mistakes_are_refused(frame, keywords, message):
    with pytest.raises(nearjoin.InputError, match=message):
        nearjoin.join(frame, frame, threshold=0.5, **keywords)
