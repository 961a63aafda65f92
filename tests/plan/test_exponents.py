"""Examples and theorems are those of Ahle and Knudsen, "Subsets and Supermajorities"."""

import random
from math import inf, log, nan, sqrt

import numpy as np
import pytest

from nearjoin.stages.plan.exponents import (
    Exponents,
    Gap,
    _instance_of,
    exponents_of,
    folded_bit_sampling,
    gaussian_exponents,
    lower_bound,
)
from nearjoin.stages.plan.supermajority_rates import best_balanced_thresholds, exponents_at

FILTERS = ["minhash", "chosen-path", "bit-sampling", "gaussian", "dominating"]
FAMILIES = [*FILTERS, "supermajority", "scan"]
RANDOM_INSTANCES = [
    Gap(w_q, w_u, w_near, w_q * w_u)
    for w_q, w_u, w_near in [
        (0.3, 0.1, 0.07),
        (0.1, 0.4, 0.1),
        (0.2, 0.8, 0.19),
        (0.9, 0.6, 0.58),
        (0.05, 0.02, 0.01),
        (0.45, 0.6, 0.4),
    ]
]
OTHER_INSTANCES = [Gap(0.3, 0.2, 0.15, 0.1), Gap(0.3, 0.2, 0.15, 0.02), Gap(0.4, 0.7, 0.25, 0.15)]


def supermajority_exponents(gap, t_q, t_u):
    found = exponents_at(_instance_of(gap), t_q, t_u)
    return found and Exponents(*found)


def supermajority_thresholds(gap):
    return best_balanced_thresholds(_instance_of(gap))


def divergence(t, w):
    return t * np.log(t / w) + (1 - t) * np.log((1 - t) / (1 - w))


def partitions(w_q, w_u, overlap):
    return np.array([overlap, w_q - overlap, w_u - overlap, 1 - w_q - w_u + overlap])


def joint_divergence(gap, overlap, t_q, t_u):
    """The inner minimum by ternary search, which shares nothing with the solver's algebra."""
    chances = np.maximum(partitions(gap.w_q, gap.w_u, overlap), 1e-300)

    def at(both):
        shares = np.maximum(partitions(t_q, t_u, both), 1e-300)
        return sum(t * np.log(t / p) for t, p in zip(shares, chances, strict=True))

    low, high = np.maximum(0, t_q + t_u - 1), np.minimum(t_q, t_u)
    for _ in range(50):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        rising = at(left) < at(right)
        low, high = np.where(rising, low, left), np.where(rising, right, high)
    return at((low + high) / 2)


def theorem_1(gap, t_q, t_u):
    near, far = (joint_divergence(gap, overlap, t_q, t_u) for overlap in gap[2:])
    query, stored = divergence(t_q, gap.w_q), divergence(t_u, gap.w_u)
    return (near - query) / (far - query), (near - stored) / (far - query)


def awkward_gap(rng):
    def density():
        return rng.choice(
            [rng.random(), 0.5, 10 ** rng.uniform(-12, 0), 1 - 0.1 ** rng.uniform(0, 9)]
        )

    w_q = density()
    w_u = rng.choice([w_q, density(), density()])
    least, most, chance = max(0, w_q + w_u - 1), min(w_q, w_u), w_q * w_u
    w_near = rng.choice([most, rng.uniform(least, most), rng.uniform(chance, most)])
    w_far = rng.choice([least, chance, rng.uniform(least, chance), rng.uniform(least, most)])
    return Gap(w_q, w_u, w_near, w_far)


@pytest.mark.parametrize(
    ("w", "w_near", "expected"),
    [
        (0.3, 0.2, [0.3996, 0.3368, 0.3125, 0.2966]),
        (0.16, 0.1, [0.3228, 0.2565, 0.2874, 0.2387]),
        (0.01, 0.005, [0.2075, 0.1505, 0.3378, 0.1497]),
    ],
)
def test_known_exponents_of_equal_random_sets(w, w_near, expected):
    families = ["minhash", "chosen-path", "gaussian", "supermajority"]
    for family, rho in zip(families, expected, strict=True):
        assert exponents_of(family, Gap(w, w, w_near, w * w)) == pytest.approx((rho, rho), abs=5e-5)


@pytest.mark.parametrize(
    ("family", "rho"),
    [
        ("minhash", log(0.15 / 0.35) / log(0.05 / 0.45)),
        ("chosen-path", log(0.15 / 0.3) / log(0.05 / 0.3)),
        ("bit-sampling", log(0.8) / log(0.6)),
    ],
)
def test_closed_forms_for_unequal_sets(family, rho):
    assert exponents_of(family, Gap(0.2, 0.3, 0.15, 0.05)) == pytest.approx((rho, rho))


def test_a_scan_is_linear_and_other_names_have_no_exponents():
    assert exponents_of("scan", RANDOM_INSTANCES[0]) == (1, 0)
    for family in ("prefix", "turan", "covering", "hamming-balls"):
        assert exponents_of(family, RANDOM_INSTANCES[0]) is None


@pytest.mark.parametrize("gap", RANDOM_INSTANCES + OTHER_INSTANCES)
def test_dominating_is_the_best_single_bucket_of_minhash(gap):
    w_q, w_u, *overlaps = gap
    buckets = np.append(np.linspace(0, 50, 500_001), 1e9)
    own = np.maximum(*(buckets * log(1 - w) + log(w) for w in (w_q, w_u)))
    near, far = (buckets * log(1 - w_q - w_u + x) + log(x) - own for x in overlaps)
    rho = exponents_of("dominating", gap).rho_q
    assert rho == pytest.approx((near / far).min(), abs=1e-4)
    assert rho <= min(exponents_of(other, gap).rho_q for other in ("minhash", "chosen-path"))


def test_a_fold_costs_bit_sampling_the_differences_that_cancel():
    gap, draw = Gap(0.01, 0.01, 0.009, 0.0001), np.random.default_rng(0)
    assert folded_bit_sampling(gap, 1) == pytest.approx(exponents_of("bit-sampling", gap))
    left, right = draw.random((2, 50_000, 40)) < 0.01
    agreeing = 1 - ((left ^ right).sum(axis=1) % 2).mean()
    rho = folded_bit_sampling(gap, 40).rho_q
    assert rho == pytest.approx(log(1 - 40 * 0.002) / log(agreeing), rel=0.03)
    assert rho > 1.4 * exponents_of("bit-sampling", gap).rho_q
    assert folded_bit_sampling(gap, 600) is None


@pytest.mark.parametrize(
    ("w", "w_near", "w_far"),
    [(0.3, 0.2, 0.09), (0.3, 0.2, 0.15), (0.8, 0.75, 0.64), (1e-6, 5e-7, 1e-12)],
)
def test_example_1_for_equal_sets(w, w_near, w_far):
    near, far = (log(x / w * (1 - w) / (1 - 2 * w + x)) for x in (w_near, w_far))
    gap = Gap(w, w, w_near, w_far)
    assert supermajority_exponents(gap, 1 - w, 1 - w) == pytest.approx((near / far,) * 2)
    assert exponents_of("supermajority", gap) == pytest.approx((near / far,) * 2)
    assert supermajority_thresholds(gap) == pytest.approx((1 - w, 1 - w), abs=1e-4)


@pytest.mark.parametrize("gap", OTHER_INSTANCES)
def test_example_1_for_unequal_sets(gap):
    w_q, w_u, *overlaps = gap
    near, far = ((1 - w_q - w_u) * log((1 - w_q - w_u + x) / x) for x in overlaps)
    query, stored = divergence(1 - w_u, w_q), divergence(1 - w_q, w_u)
    expected = (near - query) / (far - query), (near - stored) / (far - query)
    assert supermajority_exponents(gap, 1 - w_u, 1 - w_q) == pytest.approx(expected)


@pytest.mark.parametrize(("w_q", "w_u"), [(0.4, 0.1), (0.1, 0.4), (0.02, 0.001), (0.6, 0.9)])
@pytest.mark.parametrize("position", [0.02, 0.3, 0.7, 0.95])  # At 1 - w_q or w_q it is 0 / 0.
def test_example_2_subset_queries(w_q, w_u, position):
    alpha = min(w_q, w_u) - w_q * w_u + position * abs(w_q - w_u)
    # The paper adds alpha here, which puts t_q outside [0, 1].
    t_q = (w_q * (1 - w_u) - alpha) / (w_q - w_u)
    t_u = (w_u * (1 - w_u) * w_q * (1 - w_q) / alpha - w_u * (1 - w_q)) / (w_q - w_u)
    absent = t_q * log((1 - t_u) / (1 - w_u)) - t_u * log((1 - t_q) / (1 - w_q))
    present = (1 - t_u) * log(t_q / w_q) - (1 - t_q) * log(t_u / w_u)
    numerators = np.array([absent, present] if w_u < w_q else [-present, -absent])
    gap = Gap(w_q, w_u, min(w_q, w_u), w_q * w_u)
    assert supermajority_exponents(gap, t_q, t_u) == pytest.approx(
        numerators / divergence(t_u, w_u)
    )


@pytest.mark.parametrize("gap", RANDOM_INSTANCES + OTHER_INSTANCES[:2])
@pytest.mark.parametrize("t", [0.01, 0.95])
def test_example_3_constant_time_and_linear_space(gap, t):
    def partner(own, other):
        """The other side's expected share of a path, for a near pair."""
        return t * gap.w_near / own + (1 - t) * (other - gap.w_near) / (1 - own)

    fast = supermajority_exponents(gap, t, partner(gap.w_q, gap.w_u))
    small = supermajority_exponents(gap, partner(gap.w_u, gap.w_q), t)
    assert fast.rho_q == pytest.approx(0, abs=1e-10)
    assert fast.rho_u > 0
    assert small.rho_u == pytest.approx(0, abs=1e-10)
    assert 0 < small.rho_q < 1


@pytest.mark.parametrize("gap", OTHER_INSTANCES)
@pytest.mark.parametrize("thresholds", [(0.9, 0.8), (0.6, 0.95), (0.05, 0.1)])
def test_the_inner_minimum_matches_a_numerical_one(gap, thresholds):
    assert supermajority_exponents(gap, *thresholds) == pytest.approx(theorem_1(gap, *thresholds))


def test_thresholds_of_one_are_chosen_path():
    gap = Gap(0.3, 0.2, 0.15, 0.05)
    assert supermajority_exponents(gap, 1, 1).rho_q == pytest.approx(
        exponents_of("chosen-path", gap)[0]
    )


@pytest.mark.parametrize("thresholds", [(0.4, 0.1), (0.5, 0.9)])
def test_useless_thresholds_have_no_exponents(thresholds):
    assert supermajority_exponents(Gap(0.4, 0.1, 0.1, 0.04), *thresholds) is None


@pytest.mark.parametrize("gap", RANDOM_INSTANCES + OTHER_INSTANCES)
def test_the_search_is_balanced_and_no_grid_point_beats_it(gap):
    best = exponents_of("supermajority", gap)
    assert supermajority_exponents(gap, *supermajority_thresholds(gap)) == pytest.approx(best)
    t_q, t_u = np.meshgrid(*[np.linspace(0.003, 0.997, 60)] * 2)
    same_side = (t_q - gap.w_q) * (t_u - gap.w_u) > 0
    grid = np.maximum(*theorem_1(gap, t_q[same_side], t_u[same_side]))
    assert best.rho_q <= grid.min() + 1e-6


@pytest.mark.parametrize("gap", RANDOM_INSTANCES + OTHER_INSTANCES)
def test_complementing_or_swapping_the_sets_changes_nothing(gap):
    w_q, w_u, w_near, w_far = gap
    complement = Gap(1 - w_q, 1 - w_u, 1 - w_q - w_u + w_near, 1 - w_q - w_u + w_far)
    best = exponents_of("supermajority", gap)
    assert exponents_of("supermajority", complement) == pytest.approx(best)
    assert exponents_of("supermajority", Gap(w_u, w_q, w_near, w_far)) == pytest.approx(best)


def test_half_full_sets_reach_the_spherical_limit():
    assert exponents_of("supermajority", Gap(0.5, 0.5, 0.4, 0.25)) == pytest.approx((0.25, 0.25))


@pytest.mark.parametrize("gap", RANDOM_INSTANCES)
def test_the_lower_bound_is_the_best_that_theorem_3_gives(gap):
    # Each minimising T is P tilted by a factor for each set, so a grid of tilts covers them all.
    tilts = np.sinh(np.linspace(-3, 3, 400))
    a, b = (np.exp(axis.ravel()) for axis in np.meshgrid(tilts, tilts))
    weights = partitions(*gap[:3])[:, None] * np.array([a * b, a, b, np.ones_like(a)])
    total = weights.sum(axis=0)
    t_q, t_u = (weights[0] + weights[1]) / total, (weights[0] + weights[2]) / total
    joint = t_q * np.log(a) + t_u * np.log(b) - np.log(total)
    query, stored = divergence(t_q, gap.w_q), divergence(t_u, gap.w_u)
    rho_q, rho_u = (joint - query) / stored, (joint - stored) / stored
    best = max((mix * rho_q + (1 - mix) * rho_u).min() for mix in np.linspace(0.3, 1, 141))
    assert lower_bound(gap) == pytest.approx(best, abs=3e-4)


def test_lower_bounds_for_equal_sets():
    assert lower_bound(Gap(0.3, 0.3, 0.2, 0.09)) == pytest.approx(log(0.14 / 0.18) / log(0.3 / 0.7))
    assert lower_bound(Gap(0.3, 0.3, 0.2, 0.15)) == pytest.approx(
        log(0.11 / 0.21) / log(0.06 / 0.21)
    )


def test_a_harder_gap_keeps_the_random_bound_and_an_easier_one_has_none():
    for w_u in (0.3, 0.25):
        bound = lower_bound(Gap(0.3, w_u, 0.2, 0.3 * w_u))
        assert lower_bound(Gap(0.3, w_u, 0.2, 0.3 * w_u + 1e-4)) == pytest.approx(bound)
        assert lower_bound(Gap(0.3, w_u, 0.2, 0.3 * w_u - 1e-4)) is None


@pytest.mark.parametrize("seed", range(120))
def test_awkward_gaps_keep_the_bounds_in_order(seed):
    gap = awkward_gap(random.Random(seed))
    best, bound = exponents_of("supermajority", gap), lower_bound(gap)
    others = [exponents_of(family, gap) for family in FILTERS]
    if gap.w_near <= gap.w_far:
        assert [best, bound, *others] == [None] * (2 + len(FILTERS))
    elif gap.w_near - gap.w_far > 1e-12 * gap.w_near:
        assert 0 <= (bound or 0) <= best.rho_q + 1e-7
        for rho_q, rho_u in others:
            assert rho_q == pytest.approx(rho_u)
            assert best.rho_q - 1e-6 <= rho_q <= 1


@pytest.mark.parametrize(
    "gap",
    [
        Gap(0.3, 0.3, 0.1, 0.1),
        Gap(0.3, 0.3, 0.1, 0.2),
        Gap(0.3, 0.2, 0.25, 0.1),
        Gap(0.3, 0.3, 0.2, -0.1),
        Gap(0.8, 0.8, 0.7, 0.5),
        Gap(0, 0.3, 0, 0),
        Gap(1, 0.3, 0.3, 0.1),
        Gap(1e-300, 1e-300, 1e-301, 0),
        Gap(nan, 0.3, 0.2, 0.1),
        Gap(0.3, 0.3, nan, 0.1),
        Gap(0.3, 0.3, inf, -inf),
    ],
)
def test_degenerate_and_impossible_gaps_have_no_exponents(gap):
    assert {exponents_of(family, gap) for family in FAMILIES} == {None}
    assert lower_bound(gap) is None


def test_identical_near_pairs_and_disjoint_far_pairs_are_free():
    for family in [*FILTERS, "supermajority"]:
        # The overlap is a rounding error above the size of the sets.
        assert exponents_of(family, Gap(0.3, 0.3, 0.1 + 0.2, 0.1)) == pytest.approx((0, 0))
    for family in ("minhash", "chosen-path", "dominating", "supermajority"):
        assert exponents_of(family, Gap(0.3, 0.2, 0.1, 0)) == (0, 0)


def test_gaussian_exponents_lie_on_the_optimal_curve_for_random_vectors():
    rho_q, rho_u = gaussian_exponents(0.6, 0)
    assert sqrt(rho_q) + 0.6 * sqrt(rho_u) == pytest.approx(0.8)


def test_gaussian_ends_and_limits():
    assert gaussian_exponents(0.8, 0.3) == pytest.approx((0.2 / 1.8 * 1.3 / 0.7,) * 2)
    assert gaussian_exponents(1, 0.3) == gaussian_exponents(0.5, -1) == (0, 0)
    assert gaussian_exponents(0.3, 0.3) == (1, 0)
    with pytest.raises(ValueError, match="near=2"):
        gaussian_exponents(2, 0.3)
