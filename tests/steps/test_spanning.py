import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from nearjoin.stages.plan.planner import make_plan
from nearjoin.stages.plan.trial import Sample
from nearjoin.steps.spanning import SpanningForest
from strategies import boundary_limits, clustered_sets, layouts, set_tables
from without_spark import LocalJob

FOREST = {"only_a_forest": True, "lists_pairs": False}


def components_of(job):
    return oracle.components(row[:2] for row in job.rows(SpanningForest()))


@pytest.mark.parametrize("measure", oracle.SET_MEASURES)
@settings(max_examples=30)
@given(data=st.data(), tables=set_tables(), layout=layouts())
def test_the_forest_connects_what_the_pairs_connect(measure, data, tables, layout):
    rows = tables[0]
    limit = data.draw(boundary_limits(measure, rows))
    request = FOREST | {"filter": data.draw(st.sampled_from(["prefix", "turan", "covering"]))}
    expected = oracle.components(oracle.join(rows, measure=measure, limit=limit))
    assert (
        components_of(LocalJob(rows, measure=measure, limit=limit, request=request, **layout))
        == expected
    )


@pytest.mark.parametrize("partitions", [1, 4])
def test_near_copies_take_linear_work(partitions):
    draw, count = random.Random(0), 30_000
    rows = [
        (row, [*draw.sample(range(40), 38), *draw.sample(range(40, 400), 2)])
        for row in range(count)
    ]
    job = LocalJob(rows, limit=0.7, partitions=partitions, sample_step=20, request=FOREST)
    edges = job.rows(SpanningForest())
    assert oracle.components(edge[:2] for edge in edges) == dict.fromkeys(range(count), 0)
    assert len(edges) < partitions * count
    assert job.total("verified") < partitions * count
    assert job.total("candidates") < 3 * job.total("keys")


@pytest.mark.parametrize("varying", [0, 2])
def test_a_million_copies_are_planned_like_a_million_distinct_rows(varying):
    draw = random.Random(0)

    def partitions_for(fresh):
        rows = [
            (row, [*range(40 - fresh), *draw.sample(range(40, 10**5), fresh)])
            for row in range(3000)
        ]
        job = LocalJob(rows, limit=0.7, partitions=None, request=FOREST)
        return make_plan(job.request, [Sample(job.tables[0], 0.003)]).plan.routes.partitions

    assert partitions_for(varying) <= 2 * partitions_for(40)


def test_equal_rows_travel_once():
    rows = [(row, list(range(40))) for row in range(5000)]
    job = LocalJob(rows, limit=0.5, partitions=8, request=FOREST)
    edges = job.rows(SpanningForest())
    assert oracle.components(edge[:2] for edge in edges) == dict.fromkeys(range(5000), 0)
    assert len(edges) < 1.2 * len(rows)


@pytest.mark.parametrize("task_memory", [1 << 20, 100_000])
def test_the_counters_do_not_depend_on_which_shuffle_block_arrives_first(task_memory):
    rows = list(enumerate(clustered_sets(1, 1500, 60, 12)))
    job = LocalJob(rows, limit=0.5, partitions=3, request=FOREST, task_memory=task_memory)
    job.rows(SpanningForest())
    counters, job.arriving = job.counters, reversed
    job.rows(SpanningForest())
    assert job.counters == counters
