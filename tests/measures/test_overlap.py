"""The overlap is counted in blocks of 8 tokens, of which the last reaches back."""

import random

import pytest

import oracle
from without_spark import LocalJob, assert_same_pairs


@pytest.mark.parametrize("family", ["scan", "prefix"])
@pytest.mark.parametrize("least", [1, 9, 20])
def test_sets_of_every_size_have_their_exact_overlap(family, least):
    draw = random.Random(0)
    rows = list(enumerate(draw.sample(range(44), size) for size in [*range(1, 42)] * 3))
    job = LocalJob(rows, measure="overlap", limit=least, request={"filter": family})
    assert_same_pairs(job.pairs(), oracle.join(rows, measure="overlap", limit=least))
