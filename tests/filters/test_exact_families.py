import random
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from nearjoin.filters.buckets import costs, set_search, splitting
from nearjoin.filters.families.adjacent import AdjacentFilter
from nearjoin.filters.families.covering import Covering, WordCovering, covering_code, covers
from nearjoin.filters.families.prefix import PrefixFilter
from nearjoin.filters.families.scan import Scan
from nearjoin.filters.families.turan import TuranFilter
from nearjoin.filters.recipes import filter_for
from nearjoin.measures.bounds import LARGEST_SIZE, fixed_distance
from nearjoin.steps.pairs import Pairs
from strategies import boundary_limits, edited_texts, layouts, set_tables
from without_spark import LocalJob, assert_same_pairs

FAMILIES = ["adjacent", "turan", "covering", "scan"]


def any_setting(data, job, family):
    """Not only the setting that the planner likes."""
    measure = job.plan.measure
    if family == "scan":
        return Scan(measure)
    if family == "adjacent":
        return AdjacentFilter(measure)
    if family == "covering":
        recipe = Covering(data.draw(st.integers(0, 3)), fixed_distance(measure.rule))
        return filter_for(job.planned.situation, recipe).seeded(data.draw(st.integers(0, 99)))
    tokens = data.draw(st.sampled_from([1, 2, 3, 4, 6]))
    if tokens == 1 or job.measure == "tfidf":
        return PrefixFilter(measure, splits=True)
    colours = data.draw(st.sampled_from([1, 2, 8, 64]))
    # Long sets would have too many deep keys.
    longest = data.draw(st.integers(0, 14) | st.just(LARGEST_SIZE if tokens < 4 else 14))
    return TuranFilter(measure, tokens, colours, longest)


def pairs_with(job, chosen, splits, slices=False):
    """Whether or not it pays, split every bucket twice, or search every one by bit slices."""
    job.plan = replace(job.plan, filter=chosen)

    def costs_of(_search, _outline, layer, chosen):
        seconds = [1e12, 1e3, 0][layer.depth] * splits
        return costs.Costs(np.full(len(chosen), seconds), np.full(len(chosen), slices))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(costs, "LARGE_BUCKET", 1 if slices else 2)
        patch.setattr(splitting, "costs_of", costs_of)
        patch.setattr(set_search, "costs_of", costs_of)
        return job.pairs()


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=120)
@given(
    data=st.data(), tables=set_tables(30, largest=60), measure=st.sampled_from(oracle.SET_MEASURES)
)
def test_sets_equal_brute_force(family, data, tables, measure):
    limit = data.draw(boundary_limits(measure, tables[0] + (tables[1] or [])))
    layout = data.draw(layouts()) | {"task_memory": 1 << 30}
    job = LocalJob(*tables, measure=measure, limit=limit, **layout)
    small = max(job.planned.situation.samples[0].sizes, default=99) < 16
    splits, slices = small and data.draw(st.booleans()), data.draw(st.booleans())
    found = pairs_with(job, any_setting(data, job, family), splits, slices)
    assert_same_pairs(found, oracle.join(*tables, measure=measure, limit=limit))


@pytest.mark.parametrize("family", ["prefix", *FAMILIES])
@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**32),
    length=st.sampled_from([1, 8, 9, 32]),
    two_tables=st.booleans(),
    layout=layouts(),
)
def test_bits_equal_brute_force(family, seed, length, two_tables, layout):
    draw = random.Random(seed)
    numbers = [0, 0, draw.getrandbits(8 * length), 2 ** (8 * length) - 1]
    for _ in range(26):
        numbers.append(
            draw.choice(numbers)
            ^ sum({1 << draw.randrange(8 * length) for _ in range(draw.randint(0, 4))})
        )
    rows = [(row, number.to_bytes(length, "little")) for row, number in enumerate(numbers)] + [
        (99, None)
    ]
    tables = (rows[::2], rows[1::2]) if two_tables else (rows,)
    measure, limit = draw.choice(
        [("hamming", draw.randint(0, 6)), ("jaccard", draw.choice([0.5, 0.9]))]
    )
    layout["task_memory"] *= 20
    job = LocalJob(*tables, measure=measure, limit=limit, request={"filter": family}, **layout)
    assert_same_pairs(job.pairs(), oracle.join(*tables, measure=measure, limit=limit))


@pytest.mark.parametrize(
    ("family", "measure", "limit"),
    [
        ("turan", "tfidf", 0.4),
        ("scan", "tfidf", 0.4),
        ("turan", "levenshtein", 2),
        ("adjacent", "levenshtein", 2),
        ("covering", "levenshtein", 2),
    ],
)
@settings(max_examples=15)
@given(data=st.data(), seed=st.integers(0, 2**32))
def test_weights_and_edits_equal_brute_force(family, measure, limit, data, seed):
    rows = list(enumerate(edited_texts(seed, 30, "abcd", 9)))
    tokens = "char:3" if measure == "tfidf" else None
    job = LocalJob(rows, measure=measure, limit=limit, tokens=tokens, partitions=2)
    found = pairs_with(job, any_setting(data, job, family), splits=True)
    assert_same_pairs(found, oracle.join(rows, measure=measure, limit=limit))


@pytest.mark.parametrize("radius", range(5))
@pytest.mark.parametrize(
    "recipe",
    [Covering, *(partial(WordCovering, usual_size=1, flipping=role) for role in (None, 0, 1))],
)
def test_covering_survives_every_placing_of_the_differences(radius, recipe):
    placings = [sum(1 << bit for bit in bits) for bits in combinations(range(16), 4)]
    left, right = (
        [(0, bytes(2))],
        [(row, bits.to_bytes(2, "little")) for row, bits in enumerate(placings)],
    )
    job = LocalJob(left, right, measure="hamming", limit=4)
    found = pairs_with(job, filter_for(job.planned.situation, recipe(radius, 4)), splits=False)
    assert found == {(0, row): 4 for row in range(len(placings))}


@pytest.mark.parametrize("flipping", [0, 1])
@pytest.mark.parametrize(("radius", "distance"), [(0, 1), (0, 3), (0, 4), (1, 5), (2, 3)])
def test_covering_with_flips_equals_brute_force_over_several_words(flipping, radius, distance):
    draw = random.Random(distance)
    centres = [draw.getrandbits(136) for _ in range(6)]

    def near(row):
        flips = sum(1 << bit for bit in draw.sample(range(136), draw.randint(0, distance)))
        return row, (draw.choice(centres) ^ flips).to_bytes(17, "little")

    tables = [[*map(near, range(150))] for _ in range(2)]
    job = LocalJob(*tables, measure="hamming", limit=distance, partitions=3)
    recipe = WordCovering(radius, distance, 3, flipping)
    found = pairs_with(job, filter_for(job.planned.situation, recipe), splits=False)
    assert_same_pairs(found, oracle.join(*tables, measure="hamming", limit=distance))
    assert distance in found.values()


@pytest.mark.parametrize(
    ("tokens", "colours"), [(2, 2), (2, 8), (3, 2), (3, 4), (4, 2), (5, 2), (6, 2), (9, 1), (10, 1)]
)
def test_turan_survives_every_placing_of_the_shared_tokens(tokens, colours):
    subsets = [(row, list(shared)) for row, shared in enumerate(combinations(range(13), 9))]
    job = LocalJob([(0, list(range(13)))], subsets, measure="overlap", limit=9)
    found = pairs_with(job, TuranFilter(job.plan.measure, tokens, colours), splits=False)
    assert found == {(0, row): 9 for row in range(len(subsets))}


@pytest.mark.parametrize(("measure", "limit"), [("jaccard", 0.6), ("hamming", 4), ("cosine", 0.7)])
def test_adjacent_survives_every_interleaving_of_two_sets(measure, limit):
    subsets = [list(chosen) for size in range(1, 10) for chosen in combinations(range(9), size)]
    rows = list(enumerate(subsets))
    job = LocalJob(rows, measure=measure, limit=limit, request={"filter": "adjacent"})
    assert_same_pairs(job.pairs(), oracle.join(rows, measure=measure, limit=limit))


@pytest.mark.parametrize("radius", [1, 2, 5])
def test_the_check_of_a_code_notices_a_gap(radius):
    code = covering_code(radius)
    assert covers(code, radius)
    assert not covers(code[1:], radius)
    assert not covers(code, radius + 1)


def test_dense_buckets_are_split_but_near_copies_are_not(monkeypatch):
    # With bit slices, buckets would have to be far larger for a split to pay.
    monkeypatch.setattr(costs, "STEP_SECONDS", 1)
    draw = random.Random(0)
    dense = [(row, draw.sample(range(60), 20)) for row in range(80_000)]
    plain, split = (LocalJob(dense, limit=0.8, sample_step=10) for _ in range(2))
    split.plan = replace(split.plan, filter=PrefixFilter(split.plan.measure, splits=True))
    assert split.pairs() == plain.pairs()
    assert split.total("candidates") < plain.total("candidates") / 2

    rows = [(row, [*range(30), 100 + row % 3, 200 + row // 3]) for row in range(1200)]
    plain, split = (LocalJob(rows, limit=0.7) for _ in range(2))
    split.plan = replace(split.plan, filter=PrefixFilter(split.plan.measure, splits=True))
    for job in (plain, split):
        job.rows(Pairs(most_rows=0))
        assert job.total("pairs") == 1200 * 1199 // 2
    assert split.total("close") == plain.total("close")


def test_parts_of_different_buckets_stay_apart_when_tokens_are_small_integers():
    draw = random.Random(0)
    rows = [
        (row, [*range(99, 99 + draw.randint(2, 5)), row % 20, 1000 + row]) for row in range(200)
    ]
    job = LocalJob(rows, measure="hamming", limit=3, sample_step=1000)
    found = pairs_with(job, filter_for(job.planned.situation, Covering(0, 3)), splits=True)
    assert_same_pairs(found, oracle.join(rows, measure="hamming", limit=3))
