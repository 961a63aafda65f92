from fractions import Fraction
from math import isqrt

import pytest
from hypothesis import given
from hypothesis import strategies as st

import oracle
from nearjoin.jit import kernel
from nearjoin.measures import bounds
from nearjoin.measures.bounds import required_overlap as bound

KINDS = {
    "jaccard": bounds.JACCARD,
    "cosine": bounds.COSINE,
    "dice": bounds.DICE,
    "braun-blanquet": bounds.BRAUN_BLANQUET,
    "containment": bounds.CONTAINMENT,
}
sizes = st.one_of(st.integers(1, 200), st.integers(1, 2**30))


@kernel
def required_overlap(rule, left, right):
    return bound(rule, left, right)


@pytest.mark.parametrize("measure", KINDS)
@given(left=sizes, right=sizes, share=st.fractions(0, 1), nudge=st.sampled_from([-1, 0, 1]))
def test_the_bound_is_the_least_qualifying_overlap(measure, left, right, share, nudge):
    overlap = max(int(share * min(left, right)), 1)
    score = oracle.exact_score(measure, overlap, left, right)
    if measure == "cosine":
        score = Fraction(isqrt(int(score * 10**80)), 10**40)
    limit = min(score + Fraction(nudge, 10**40), Fraction(1))
    required = required_overlap(bounds.rule_for(KINDS[measure], limit), left, right)
    assert not oracle.qualifies(measure, limit, required - 1, left, right)
    assert required > min(left, right) or oracle.qualifies(measure, limit, required, left, right)
