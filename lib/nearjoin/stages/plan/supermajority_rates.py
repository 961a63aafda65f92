"""The large deviations behind supermajority filters, and the search for the best thresholds.

A path of k random tokens holds a share t of a set of density w with chance about exp(-k rate),
where the rate is a Kullback-Leibler divergence. See Ahle and Knudsen, "Subsets and
Supermajorities: Optimal Hashing-based Set Similarity Search", sections 1.1 and 2.1.
"""

from math import exp, fsum, inf, log, log1p, sqrt
from typing import NamedTuple

# Thresholds are tried at these distances from the density, in log odds. Under the first the
# exponents have reached their spherical limit; at the last the threshold is 0 or 1 in effect.
_LEAST_TILT, _TILT_RATIO, _TILTS = 1e-4, 1.6, 32
_REFINEMENTS = 16


class Venn(NamedTuple):
    """How a query and a stored set divide the universe: four shares that sum to 1."""

    both: float
    query_only: float
    stored_only: float
    neither: float


class Instance(NamedTuple):
    """Two densities in (0, 1), with the paper's P_1 and P_2."""

    w_q: float
    w_u: float
    near: Venn
    far: Venn


def exponents_at(instance: Instance, t_q: float, t_u: float) -> tuple[float, float] | None:
    """Theorem 1's rho_q and rho_u, or None if the thresholds lose near pairs or keep far ones."""
    query_rate, stored_rate = _rate(t_q, instance.w_q), _rate(t_u, instance.w_u)
    near_rate = _joint_rate(instance.near, t_q, t_u)
    far_rate = _joint_rate(instance.far, t_q, t_u)
    # One depth serves both sides: that at which a query's path meets one far set in n. So both
    # exponents divide by this, as in the theorem's proof; its statement has t_u in rho_u's divisor.
    selectivity = far_rate - query_rate
    if near_rate == inf or selectivity <= 1e-12 * query_rate + 1e-28:  # Zero, but for rounding.
        return None
    return (
        max(0.0, near_rate - query_rate) / selectivity,
        max(0.0, near_rate - stored_rate) / selectivity,
    )


def best_balanced_thresholds(instance: Instance) -> tuple[float, float]:
    """The (t_q, t_u) with the least rho_q = rho_u, on the sets or on their complements."""
    _, t_q, t_u = min(_search_towards(1.0, instance), _search_towards(0.0, instance))
    return t_q, t_u


def _search_towards(end: float, instance: Instance) -> tuple[float, float, float]:
    """The best (rho, t_q, t_u) with both thresholds between their densities and `end`, 0 or 1.

    The exponents are equal where the two sides' rates are, which leaves one free parameter.
    Thresholds on opposite sides of their densities would favour the far pairs.
    """
    # The side whose threshold reaches the end first leads, so that the other can always match it.
    query_leads = _rate(end, instance.w_q) <= _rate(end, instance.w_u)
    leader, follower = instance[:2] if query_leads else (instance.w_u, instance.w_q)

    def attempt(tilt: float) -> tuple[float, float, float]:
        damping = exp(-tilt)
        inside, outside = (
            (leader, (1 - leader) * damping) if end else (leader * damping, 1 - leader)
        )
        lead = inside / (inside + outside)
        follow = lead if follower == leader else _threshold_at(_rate(lead, leader), follower, end)
        t_q, t_u = (lead, follow) if query_leads else (follow, lead)
        exponents = exponents_at(instance, t_q, t_u)
        return inf if exponents is None else max(exponents), t_q, t_u

    # No proof says that there is one minimum, so scan the whole range before narrowing it.
    tilts = [_LEAST_TILT * _TILT_RATIO**step for step in range(_TILTS)]
    best, tilt = min((attempt(tilt), tilt) for tilt in tilts)
    ratio = _TILT_RATIO
    for _ in range(_REFINEMENTS):
        ratio = sqrt(ratio)
        best, tilt = min((best, tilt), *((attempt(x), x) for x in (tilt / ratio, tilt * ratio)))
    return min(best, attempt(inf))


def _threshold_at(rate: float, density: float, end: float) -> float:
    """The threshold between `density` and `end` that has this rate, by bisection."""
    under, over = density, end
    while True:
        middle = (under + over) / 2
        if middle in (under, over) or abs(over - under) <= 1e-12 * abs(middle - density):
            return over
        if _rate(middle, density) < rate:
            under = middle
        else:
            over = middle


def _rate(threshold: float, density: float) -> float:
    """The binary divergence d(t || w)."""
    return _divergence_term(threshold, density) + _divergence_term(1 - threshold, 1 - density)


def _joint_rate(pair: Venn, t_q: float, t_u: float) -> float:
    """The least D(T || P) over the joint distributions T with marginals t_q and t_u.

    The divergence is convex in T's one free entry, and least where T has the odds ratio of P.
    That is a quadratic equation. It is solved for each entry in turn, because subtracting one
    from the marginals would lose the small entries, and the exact zeros that P may demand.
    """
    agree, differ = pair.both * pair.neither, pair.query_only * pair.stored_only
    agree, differ = agree / (agree + differ), differ / (agree + differ)
    lead, excess = t_q - t_u, fsum((t_q, t_u, -1.0))
    variances = t_q * (1 - t_q) + t_u * (1 - t_u)
    root = sqrt((agree * lead) ** 2 + 2 * agree * differ * variances + (differ * excess) ** 2)

    def entry(row: float, column: float, overflow: float, own: float, other: float) -> float:
        """`overflow` is row + column - 1; `own` is the weight of the entry's diagonal in P."""
        linear = own * (row + column) - other * overflow
        if linear > 0:
            return 2 * own * row * column / (linear + root)
        return (root - linear) / (2 * (other - own)) if other > own else 0.0

    closest = Venn(
        both=entry(t_q, t_u, excess, agree, differ),
        query_only=entry(t_q, 1 - t_u, lead, differ, agree),
        stored_only=entry(1 - t_q, t_u, -lead, differ, agree),
        neither=entry(1 - t_q, 1 - t_u, -excess, agree, differ),
    )
    return sum(map(_divergence_term, closest, pair))


def _divergence_term(share: float, chance: float) -> float:
    """t log(t / p) - t + p. The last two sum to zero, and keep the terms from cancelling."""
    if share == 0:
        return chance
    if chance == 0:
        return inf
    change = share - chance
    log_ratio = log1p(change / chance) if abs(change) < chance / 2 else log(share) - log(chance)
    return share * log_ratio - change
