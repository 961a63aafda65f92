import random
from decimal import Decimal

import pyarrow as pa
import pytest

import oracle
from nearjoin.measures.catalogue import Criterion
from nearjoin.stages.resolve.components import connected_components
from nearjoin.stages.resolve.matching import one_to_one
from nearjoin.stages.resolve.top_k import best_first
from spark_support import CountingScratch
from tables import (
    ON_SPARK_SLOW,
    arrow_table,
    pairs_of,
    rows_of,
)


def random_graph(draw):
    return {tuple(draw.sample(range(400), 2)) for _ in range(260)}


def test_contraction_agrees_with_networkx_in_few_rounds_with_a_steady_plan(engine):
    path = [(f"p{row:04}", f"p{row + 1:04}") for row in range(999)]
    star = [(f"s{row}", "s77") for row in range(300) if row != 77]
    edges = [*path, *star, *((f"r{a}", f"r{b}") for a, b in random_graph(random.Random(0)))]
    engine.scratch = scratch = CountingScratch()
    graph = engine.table(arrow_table(edges, "left_id string, right_id string"))
    labels = connected_components(graph, len(edges), small=150).collect()
    assert sorted(rows_of(labels)) == sorted(oracle.components(edges).items())
    if engine.name == "spark":
        # Three tables are stored for each round.
        assert 2 * 3 <= len(scratch.plans) <= 4 * 3
        assert max(scratch.plans) < 30


@ON_SPARK_SLOW
def test_contraction_finds_the_oldest_of_the_names_of_clusters(engine):
    edges = random_graph(random.Random(2))
    ends = [
        [{"batch": end % 3, "id": end} for end in column] for column in zip(*edges, strict=True)
    ]
    graph = engine.table(pa.table(ends, ["left_id", "right_id"]))
    labels = rows_of(connected_components(graph, len(edges), small=100).collect())
    expected = oracle.components([((a % 3, a), (b % 3, b)) for a, b in edges])
    assert {tuple(name.values()): tuple(oldest.values()) for name, oldest in labels} == expected


@pytest.mark.parametrize("measure", ["jaccard", "hamming"])
def test_matching_too_many_pairs_for_one_task_is_still_greedy(engine, measure):
    draw = random.Random(1)
    # Ties along a path leave little to the pairs that are best for both their rows.
    pairs = {(row // 2, f"b{(row + 1) // 2:03}"): 2.0 for row in range(300)}
    pairs |= {
        (200 + a % 90, f"c{b % 90}"): float(draw.randint(1, 3)) for a, b in random_graph(draw)
    }
    rows = [(*pair, score) for pair, score in pairs.items()]
    edges = engine.table(arrow_table(rows, "left_id int, right_id string, score double"))
    criterion = Criterion.parse(measure, *[Decimal(1), None][:: 1 if measure == "jaccard" else -1])
    links = one_to_one(edges, len(rows), 250, best_first(criterion))
    assert pairs_of(links.collect()) == oracle.greedy_links(pairs, measure)
