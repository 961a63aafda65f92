import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from nearjoin.stages.plan.planner import make_plan, plan_groups
from nearjoin.stages.plan.trial import Sample
from nearjoin.steps.routing import hashed_routes
from nearjoin.steps.spanning import SpanningForest
from strategies import boundary_limits, edited_texts, layouts, set_tables
from without_spark import LocalJob, assert_same_pairs

FOREST = {"only_a_forest": True, "lists_pairs": False}
FAMILIES = st.sampled_from(["prefix", "adjacent", "turan", "covering"])


def by_prepass(*tables, partitions, **keywords):
    return LocalJob(
        *tables,
        partitions=partitions,
        by_prepass=True,
        routes=hashed_routes(partitions),
        **keywords,
    )


def documents(count, draw, length=400):
    return [(row, draw.sample(range(1 << 40), length)) for row in range(count)]


@settings(max_examples=120)
@given(
    data=st.data(),
    tables=set_tables(30, largest=60),
    measure=st.sampled_from(oracle.SET_MEASURES),
    top_k=st.sampled_from([None, None, 2]),
)
def test_pairs_equal_brute_force(data, tables, measure, top_k):
    limit = data.draw(boundary_limits(measure, tables[0] + (tables[1] or [])))
    request = {"filter": data.draw(FAMILIES)}
    job = by_prepass(*tables, measure=measure, limit=limit, request=request, **data.draw(layouts()))
    expected = oracle.join(*tables, measure=measure, limit=limit, top_k=top_k)
    assert_same_pairs(job.pairs(top_k), expected)


@settings(max_examples=40)
@given(data=st.data(), tables=set_tables(), measure=st.sampled_from(oracle.SET_MEASURES))
def test_the_forest_connects_what_the_pairs_connect(data, tables, measure):
    rows = tables[0]
    limit = data.draw(boundary_limits(measure, rows))
    request = FOREST | {"filter": data.draw(st.sampled_from(["prefix", "adjacent"]))}
    job = by_prepass(rows, measure=measure, limit=limit, request=request, **data.draw(layouts()))
    expected = oracle.components(oracle.join(rows, measure=measure, limit=limit))
    assert oracle.components(row[:2] for row in job.rows(SpanningForest())) == expected


@pytest.mark.parametrize(
    ("measure", "limit", "tokens"), [("tfidf", 0.4, "char:3"), ("levenshtein", 2, None)]
)
def test_weights_and_edits_equal_brute_force(measure, limit, tokens):
    rows = list(enumerate(edited_texts(1, 80, "abcd", 12)))
    job = by_prepass(rows, measure=measure, limit=limit, tokens=tokens, partitions=3)
    assert_same_pairs(job.pairs(), oracle.join(rows, measure=measure, limit=limit))


@pytest.mark.slow
def test_more_keys_than_a_task_can_hold_and_one_key_of_many_rows():
    rows = [(row, [row // 2, 5000 + row // 2] if row % 3 else [-1]) for row in range(600)]
    job = by_prepass([*rows, (600, None)], limit=1, partitions=1, task_memory=2000)
    assert_same_pairs(job.pairs(batch_rows=20), oracle.join(rows, limit=1))
    assert job.total("skipped:0:null") == 1


def test_only_rows_that_share_a_key_travel_and_near_copies_travel_a_few_times():
    draw = random.Random(0)
    rows = documents(300, draw)
    rows += [
        (1000 + row, draw.sample(rows[0][1], 390) + draw.sample(range(1 << 40), 10))
        for row in range(200)
    ]
    (left,) = by_prepass(rows, limit=0.8, partitions=500, request={"filter": "adjacent"}).prepass()
    assert left["id"].to_pylist() == [0, *range(1000, 1200)]
    assert sum(map(len, left["groups"].to_pylist())) < 10 * len(left)


@pytest.mark.parametrize(
    ("length", "rate", "expected"), [(400, 1e-4, True), (400, 1, False), (10, 1e-6, False)]
)
def test_a_prepass_is_planned_for_many_long_records(length, rate, expected):
    job = LocalJob(documents(300, random.Random(0), length), limit=0.8)
    request = replace(job.request, filter="auto", partitions=None, cores=2)
    plan = make_plan(request, [Sample(job.tables[0], rate)]).plan
    assert plan.by_prepass == expected
    assert (plan.filter.name == "adjacent") == expected


def test_long_records_are_not_scanned_in_thousands_of_tiles():
    job = LocalJob(documents(300, random.Random(0), 2000), limit=0.8)
    request = replace(job.request, filter="auto", partitions=2000, cores=2)
    assert make_plan(request, [Sample(job.tables[0], 0.1)]).plan.by_prepass


def test_groups_that_are_too_large_give_way_to_the_keys():
    job = by_prepass(documents(300, random.Random(0)), limit=0.8, partitions=2)
    in_one_group = job.tables[0].append_column("groups", [[[7]] * 300])
    in_pairs = job.tables[0].append_column("groups", [[[row // 2] for row in range(300)]])
    plans = (
        plan_groups(job.request, job.plan, [Sample(rows, 1e-3)])
        for rows in (in_one_group, in_pairs)
    )
    assert [plan.filter.name for plan in plans] == ["prefix", "groups"]


def test_a_few_rows_that_are_mostly_boilerplate_do_not_spoil_the_prepass_for_all():
    draw = random.Random(0)
    boilerplate = draw.sample(range(1 << 40), 150)
    rows = documents(200, draw, 1000)
    rows += [(-1 - row, tokens + boilerplate) for row, tokens in documents(20, draw, 80)]
    job = LocalJob(rows, limit=0.8)
    request = replace(job.request, filter="auto", partitions=None, cores=2)
    plan = make_plan(request, [Sample(job.tables[0], 1e-3)]).plan
    assert (plan.filter.name, plan.by_prepass) == ("adjacent", True)
