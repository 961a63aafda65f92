import random
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from nearjoin.filters.families.hamming_balls import BallCode, HammingBalls, decoding_table
from nearjoin.filters.recipes import filter_for
from nearjoin.measures.bounds import fixed_distance
from nearjoin.stages.plan.planner import make_plan
from nearjoin.stages.plan.trial import Sample
from strategies import boundary_limits, edited_texts, layouts, set_tables
from without_spark import LocalJob, assert_same_pairs

FORCED = {"filter": "hamming-balls"}
CODES = [
    BallCode(7, 0, (1, 1)),
    BallCode(7, 1, (2, 2)),
    BallCode(7, 0, (0, 2)),
    BallCode(7, 1, (2, 1)),
    BallCode(9, 1, (2, 3)),
]


def pairs_with(job, code, blocks, seed=0):
    recipe = HammingBalls(code, blocks, fixed_distance(job.plan.measure.rule))
    job.plan = replace(job.plan, filter=filter_for(job.planned.situation, recipe).seeded(seed))
    return job.pairs()


@pytest.mark.parametrize("code", CODES)
def test_a_string_lists_just_the_words_in_its_ball_and_near_strings_share_one(code):
    checks, (offsets, flips) = decoding_table(code)
    strings = range(1 << code.length)
    ones = np.array([string.bit_count() for string in strings])
    syndromes = (ones[np.array(strings)[:, None] & checks] % 2) @ (1 << np.arange(len(checks)))
    apart = ones[np.bitwise_xor.outer(strings, strings)]
    lists = np.zeros((2, *apart.shape), np.float32)
    for side, radius in enumerate(code.radii):
        for string, row in enumerate(side << code.checks | syndromes):
            lists[side, string, string ^ flips[offsets[row] : offsets[row + 1]]] = 1
        assert (lists[side] == (apart <= radius) & (syndromes == 0)).all()
        assert lists[side].sum(axis=1).mean() == code.words_in_balls[side]
    shared = lists[0] @ lists[1].T
    assert shared[apart <= code.distance].all()
    assert not shared[apart == code.distance + 1].all()


@pytest.mark.parametrize(
    ("code", "blocks", "distance"),
    [
        (BallCode(8, 0, (1, 1)), 2, 4),
        (BallCode(8, 1, (2, 2)), 2, 4),
        (BallCode(8, 1, (1, 2)), 2, 2),
        (BallCode(4, 0, (1, 0)), 2, 5),
        (BallCode(8, 1, (3, 1)), 1, 5),
        (BallCode(16, 1, (3, 3)), 1, 4),
    ],
)
def test_every_placing_of_the_differences_is_survived(code, blocks, distance):
    """Each distance is the most that its number of parts allows."""
    placings = [sum(1 << bit for bit in bits) for bits in combinations(range(16), distance)]
    left = [(0, (0xB38D).to_bytes(2))]
    right = [(row, (0xB38D ^ bits).to_bytes(2)) for row, bits in enumerate(placings)]
    job = LocalJob(left, right, measure="hamming", limit=distance)
    assert pairs_with(job, code, blocks) == {(0, row): distance for row in range(len(placings))}
    assert job.plan.filter.levels.designed[0]


@settings(max_examples=60)
@given(
    data=st.data(),
    tables=set_tables(30, largest=60),
    measure=st.sampled_from(oracle.SET_MEASURES),
    code=st.sampled_from(CODES),
    blocks=st.integers(1, 2),
    seed=st.integers(0, 99),
)
def test_sets_equal_brute_force(data, tables, measure, code, blocks, seed):
    limit = data.draw(boundary_limits(measure, tables[0] + (tables[1] or [])))
    layout = data.draw(layouts()) | {"task_memory": 1 << 30}
    job = LocalJob(*tables, measure=measure, limit=limit, **layout)
    expected = oracle.join(*tables, measure=measure, limit=limit)
    assert_same_pairs(pairs_with(job, code, blocks, seed), expected)


def near_copies(length, radius):
    draw = random.Random(length)
    numbers = [0, 0, draw.getrandbits(8 * length)]
    for _ in range(40):
        flipped = draw.sample(
            range(8 * length), min(max(radius + draw.randint(-1, 1), 0), 8 * length)
        )
        numbers.append(draw.choice(numbers) ^ sum(1 << bit for bit in flipped))
    return [(row, number.to_bytes(length)) for row, number in enumerate(numbers)]


def test_blocks_past_half_a_word_equal_brute_force_when_tensored():
    rows = near_copies(16, 2)
    job = LocalJob(rows[::2], rows[1::2], measure="hamming", limit=2)
    expected = oracle.join(rows[::2], rows[1::2], measure="hamming", limit=2)
    assert_same_pairs(pairs_with(job, BallCode(18, 1, (2, 1)), 2), expected)
    assert expected
    assert job.plan.filter.levels.designed[0]


@pytest.mark.parametrize(("length", "radius"), [(1, 0), (1, 9), (8, 11), (32, 40), (8, 100_000)])
@pytest.mark.parametrize("two_tables", [False, True])
def test_the_planned_setting_equals_brute_force(length, radius, two_tables):
    rows = near_copies(length, radius)
    tables = (rows[:9], rows[9:]) if two_tables else (rows,)
    job = LocalJob(*tables, measure="hamming", limit=radius, request=FORCED)
    assert_same_pairs(job.pairs(), oracle.join(*tables, measure="hamming", limit=radius))


@pytest.mark.parametrize("count", [0, 1, 30])
def test_edits_equal_brute_force(count):
    rows = list(enumerate(edited_texts(0, 30, "abcd", 9)))[:count]
    job = LocalJob(rows, measure="levenshtein", limit=2, request=FORCED)
    assert_same_pairs(job.pairs(), oracle.join(rows, measure="levenshtein", limit=2))


def test_the_planner_takes_it_only_for_a_far_smaller_table():
    draw = random.Random(0)
    # Too long for `covering` to mask as words, which is cheaper still.
    tables = [[(row, draw.randbytes(72)) for row in range(2000)] for _ in range(2)]
    job = LocalJob(*tables, measure="hamming", limit=5)
    request = replace(job.request, filter="auto", partitions=None)
    unequal, equal = (
        make_plan(request, [Sample(job.tables[0], rate), Sample(job.tables[1], 1e-4)])
        for rate in (0.01, 1e-4)
    )
    assert unequal.plan.filter.name == "hamming-balls"
    left, right = unequal.plan.filter.recipe.code.radii
    assert left > right
    assert "hamming-balls" not in {estimate.filter.name for estimate in equal.estimates}
