"""Buckets of several blocks of slices. test_exact_families.py slices small ones in every family."""

import random
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

import oracle
from nearjoin.filters.base import SLICE_STEPS
from nearjoin.filters.buckets import bit_slices, costs, set_search
from nearjoin.stages.plan.planner import make_plan
from nearjoin.stages.plan.trial import Sample
from nearjoin.steps.spanning import SpanningForest
from without_spark import LocalJob, assert_same_pairs

FOREST = {"only_a_forest": True, "lists_pairs": False}


@pytest.fixture
def always_sliced(monkeypatch):
    def costs_of(_search, _outline, _layer, chosen):
        return costs.Costs(np.zeros(len(chosen)), np.ones(len(chosen), bool))

    monkeypatch.setattr(costs, "LARGE_BUCKET", 1)
    monkeypatch.setattr(set_search, "costs_of", costs_of)


def edited_sets(count, largest, universe):
    """Each is new, or an earlier one with some tokens dropped and added, or with none."""
    draw, sets = random.Random(count), []
    for _ in range(count):
        if not sets or draw.random() < 0.3:
            sets.append(draw.sample(range(universe), draw.randint(1, largest)))
        else:
            base, share = draw.choice(sets), draw.choice([0, 0.1, 0.3, 0.5])
            added = draw.sample(range(universe), int(draw.random() * share * len(base)))
            sets.append([*base[:1], *(t for t in base[1:] if draw.random() >= share), *added])
    return list(enumerate(sets))


@pytest.mark.usefixtures("always_sliced")
@pytest.mark.parametrize(
    ("measure", "limit", "two_tables"),
    [
        ("jaccard", 0.5, False),
        ("cosine", 0.7, True),
        ("containment", 0.75, True),
        ("containment", 0.9, False),
        ("overlap", 12, False),
        ("hamming", 3, True),
    ],
)
def test_several_blocks_equal_brute_force(measure, limit, two_tables):
    rows = edited_sets(900, 24, 3000)
    tables = (rows[:700], rows[700:]) if two_tables else (rows,)
    expected = oracle.join(*tables, measure=measure, limit=limit)
    assert len(expected) > 100
    for family in ("scan", "prefix"):
        job = LocalJob(*tables, measure=measure, limit=limit, request={"filter": family})
        job.plan = replace(job.plan, batch_size=50)
        assert_same_pairs(job.pairs(), expected)


@pytest.mark.usefixtures("always_sliced")
@pytest.mark.parametrize("two_tables", [False, True])
@pytest.mark.parametrize(("measure", "limit"), [("jaccard", 0.6), ("containment", 0.8)])
def test_lanes_of_several_sets_lose_no_pair(monkeypatch, measure, limit, two_tables):
    draw, sets = random.Random(0), []
    for _ in range(7000):
        base = draw.sample(range(10**5), draw.randint(8, 14))
        sets += [base, base[draw.randint(0, 3) :] + [-1] * draw.randint(0, 1)]
    draw.shuffle(sets)
    rows = list(enumerate(sets))
    tables = (rows[:6000], rows[6000:]) if two_tables else (rows,)
    job = LocalJob(*tables, measure=measure, limit=limit, request={"filter": "scan"})
    job.plan = replace(job.plan, batch_size=500)
    # Brute force is too slow for so many rows, but pairs lie within groups that share a rare token.
    groups = defaultdict(set)
    for number, tokens in rows:
        for token in set(tokens) - {-1}:
            groups[token].add(number)
    expected = {}
    for group in set(map(frozenset, groups.values())):
        some = [rows[number] for number in sorted(group)]
        sides = ([r for r in some if r[0] < 6000], [r for r in some if r[0] >= 6000])
        expected |= oracle.join(*(sides if two_tables else [some]), measure=measure, limit=limit)
    assert len(expected) > 1000

    scan, steps = set_search.scan_slices, []

    def counted(search, *others):
        yield from scan(search, *others)
        steps.append(search.work[:, SLICE_STEPS].sum())

    monkeypatch.setattr(set_search, "scan_slices", counted)
    for first_choice in (1 << 62, 0):
        monkeypatch.setattr(bit_slices, "FIRST_CHOICE_STEPS", first_choice)
        assert_same_pairs(job.pairs(), expected)
    one_a_lane, several = steps
    assert several < one_a_lane / 2


@pytest.mark.usefixtures("always_sliced")
@pytest.mark.parametrize("size", [63, 64, 65, 700, 5000])
def test_a_pair_with_exactly_the_misses_that_it_may_have(size):
    """Counts of 64 and more have further digits. Tokens beyond 4,096 must share slices."""
    rows = [(start, list(range(start, start + 3 * size))) for start in (0, size, size + 1)]
    job = LocalJob(rows, limit=0.5, request={"filter": "scan"})
    assert set(job.pairs()) == {(0, size), (size, size + 1)}


@pytest.mark.usefixtures("always_sliced")
@pytest.mark.parametrize("family", ["scan", "prefix"])
def test_sets_whose_sketches_are_folded_for_the_tiles(family):
    rows = edited_sets(150, 900, 20_000)
    expected = oracle.join(rows, limit=0.4)
    assert len(expected) > 100
    assert_same_pairs(LocalJob(rows, limit=0.4, request={"filter": family}).pairs(), expected)


@pytest.mark.usefixtures("always_sliced")
def test_the_forest_connects_what_the_pairs_connect():
    rows = edited_sets(800, 24, 3000)
    job = LocalJob(rows, limit=0.5, request=FOREST | {"filter": "scan"}, batch_size=7)
    found = oracle.components(row[:2] for row in job.rows(SpanningForest()))
    assert found == oracle.components(oracle.join(rows, limit=0.5))


@pytest.mark.usefixtures("always_sliced")
def test_a_trial_for_fewer_rows_than_the_sample_has_finds_all_its_pairs():
    job = LocalJob(edited_sets(1000, 24, 3000), limit=0.5, request={"filter": "scan"})
    projected = make_plan(job.request, [Sample(job.tables[0], 2.0)])
    assert projected.expected_pairs == len(job.pairs()) / 4


def test_slices_are_chosen_for_a_large_bucket_but_not_for_near_copies(monkeypatch):
    scan, sliced = set_search.scan_slices, []
    monkeypatch.setattr(set_search, "scan_slices", lambda *a: sliced.append(1) or scan(*a))
    draw, request = random.Random(0), FOREST | {"filter": "scan"}
    copies = [(row, [*range(30), 100 + row]) for row in range(5000)]
    LocalJob(copies, limit=0.5, request=request).rows(SpanningForest())
    assert not sliced
    unrelated = [(row, draw.sample(range(999), 30)) for row in range(5000)]
    LocalJob(unrelated, limit=0.5, request=request).rows(SpanningForest())
    assert sliced
