"""How each filter family's work grows with the number of rows, and how slowly any filter's can.

Among n stored records a query costs n^rho_q, and each stored record has n^rho_u keys. These are
limits for large n with all constants left out: they explain a plan, and do not choose it.

A family is listed only if its own keys reach the exponent as its depth grows with n. No exact
filter is. The proofs in Ahle's thesis need inner codes and Turán systems that are found by search
and grow with n, where `covering`, `hamming-balls` and `turan` have small explicit ones. Wei's
needs balls and random projections, where `lattice` has cubes and principal directions.

Unless another source is named, theorems are those of Ahle and Knudsen, "Subsets and
Supermajorities: Optimal Hashing-based Set Similarity Search".
"""

from collections.abc import Callable
from math import fsum, inf, log1p, sqrt
from typing import NamedTuple

from nearjoin.stages.plan.supermajority_rates import (
    Instance,
    Venn,
    best_balanced_thresholds,
    exponents_at,
)

# An overlap computed from a threshold may pass its limit by this share through rounding alone.
_ROUNDING = 1e-14
# One token in 2^64 is denser than this; far under it, rounding would swamp the divergences.
_LEAST_DENSITY = 1e-20


class Gap(NamedTuple):
    """A search problem, with every size given as a share of the universe of tokens."""

    w_q: float  # A query set.
    w_u: float  # A stored set.
    w_near: float  # The overlap of a pair that must be found; the paper's w_1.
    w_far: float  # The overlap of a pair that should be filtered out; the paper's w_2.


class Exponents(NamedTuple):
    rho_q: float
    rho_u: float


_SCAN = Exponents(1.0, 0.0)


def exponents_of(family: str, gap: Gap) -> Exponents | None:
    """The family's exponents, or None for a family without any or an invalid gap.

    A gap is invalid if its sets are empty or full, if no sets have its overlaps, or if far pairs
    overlap as much as near ones. Every family but `scan` is given at its balanced point,
    rho_q = rho_u, where a query's work equals the number of keys of a stored record.

    An exponent of 0 means that identical keys suffice or that far pairs never collide.
    """
    formula, instance = _FAMILIES.get(family), _instance_of(gap)
    return None if formula is None or instance is None else formula(instance)


def folded_bit_sampling(gap: Gap, tokens_a_bit: float) -> Exponents | None:
    """Bit sampling after an XOR fold, which puts so many tokens of the universe in each bit.

    The filter must allow for a near pair that keeps all its differences. A far pair's cancel.
    """
    instance = _instance_of(gap)
    if instance is None:
        return None
    near, far = (pair.query_only + pair.stored_only for pair in (instance.near, instance.far))
    folded = (
        (1 - max(1 - 2 * far, 0) ** tokens_a_bit) / 2 if tokens_a_bit > 1 else far * tokens_a_bit
    )
    return _ratio(*(_log_inverse(1 - share, share) for share in (near * tokens_a_bit, folded)))


def gaussian_exponents(near: float, far: float) -> Exponents:
    """Balanced Gaussian filters on unit vectors, for near and far pairs with these inner products.

    With near <= far there is nothing to filter, and the exponents are a scan's. See Christiani,
    "A Framework for Similarity Search with Space-Time Tradeoffs using Locality-Sensitive
    Filtering".
    """
    if not (-1 <= near <= 1 and -1 <= far <= 1):
        raise ValueError(f"{near=} and {far=} must both lie between -1 and 1")
    if near <= far:
        return _SCAN
    rho = (1 - near) * (1 + far) / ((1 + near) * (1 - far))
    return Exponents(rho, rho)


def lower_bound(gap: Gap) -> float | None:
    """A balanced exponent that no filter chosen without seeing the data can beat, if one is known.

    Theorem 3 covers random instances, w_far = w_q w_u. It carries over to any greater w_far,
    which only makes the problem harder. Theorem 2 covers equal sizes with w_far > w^2, and its
    proof assumes one filter for both sides. Where both apply this is the greater. Neither says
    anything when far pairs overlap less than random sets do.

    Theorem 3 is an infimum over thresholds. Where it lies is proved for equal sizes only
    (section 3.4), so for others the value rests on a numerical search, and not on the thresholds
    that the paper conjectures.
    """
    instance = _instance_of(gap)
    if instance is None or _covariance(instance.near) <= 0:
        return None
    w_q, w_u, near, far = instance
    if _covariance(far) < -1e-9 * far.query_only * far.stored_only:
        return None
    independent = Venn(w_q * w_u, w_q * (1 - w_u), (1 - w_q) * w_u, (1 - w_q) * (1 - w_u))
    # On a random instance Theorem 3's infimum is that of Theorem 1.
    random_case = _supermajority(instance._replace(far=independent))
    bounds = [] if random_case is None else [random_case.rho_q]
    if w_q == w_u and _covariance(far) > 0:
        # Theorem 2, log(near correlation) / log(far correlation). The variance of a set is the
        # pair's covariance plus what the other set misses of it.
        equal_case = _ratio(*(_log_inverse(_covariance(p), p.query_only) for p in (near, far)))
        bounds += [] if equal_case is None else [equal_case.rho_q]
    return max(bounds, default=None)


def _instance_of(gap: Gap) -> Instance | None:
    w_q, w_u, w_near, w_far = map(float, gap)
    if not (_LEAST_DENSITY <= w_q < 1 and _LEAST_DENSITY <= w_u < 1):
        return None
    least, most = max(0.0, fsum((w_q, w_u, -1.0))), min(w_q, w_u)
    slack = _ROUNDING if least > 0 else 0.0
    if not least - slack <= w_far < w_near <= most * (1 + _ROUNDING):
        return None
    w_near, w_far = min(w_near, most), max(w_far, least)
    if w_near <= w_far:
        return None
    near, far = (
        Venn(overlap, w_q - overlap, w_u - overlap, max(0.0, fsum((1.0, -w_q, -w_u, overlap))))
        for overlap in (w_near, w_far)
    )
    return Instance(w_q, w_u, near, far)


def _covariance(pair: Venn) -> float:
    """overlap - w_q w_u, in a form that keeps its digits when the sets are nearly full."""
    return pair.both * pair.neither - pair.query_only * pair.stored_only


def _log_inverse(hit: float, miss: float) -> float:
    """log(1 / p) for p = hit / (hit + miss), accurate when p is close to 1."""
    return log1p(miss / hit) if hit > 0 else inf


def _ratio(near_cost: float, far_cost: float) -> Exponents | None:
    if not near_cost < far_cost:  # The gap was lost in rounding.
        return None
    return Exponents(near_cost / far_cost, near_cost / far_cost)


def _minhash(instance: Instance) -> Exponents | None:
    """A pair collides with the chance of its Jaccard similarity (table 1)."""
    pairs = instance.near, instance.far
    return _ratio(*(_log_inverse(p.both, p.query_only + p.stored_only) for p in pairs))


def _chosen_path(instance: Instance) -> Exponents | None:
    """A path survives with the chance overlap / larger size, the Braun-Blanquet similarity.

    See Christiani and Pagh, "Set Similarity Search Beyond MinHash".
    """
    pairs = instance.near, instance.far
    return _ratio(*(_log_inverse(p.both, max(p.query_only, p.stored_only)) for p in pairs))


def _bit_sampling(instance: Instance) -> Exponents | None:
    """A pair collides on a coordinate where it agrees (table 1), if no fold changes those.

    Multi-probing improves on this only when the output grows as a power of n (Ahle's thesis on
    similarity search, section 4.6).
    """
    pairs = instance.near, instance.far
    return _ratio(*(_log_inverse(p.both + p.neither, p.query_only + p.stored_only) for p in pairs))


def _dominating(instance: Instance) -> Exponents | None:
    """The best of MinHash's buckets 0, infinity and the balanced one (section 4.2)."""
    w_q, w_u, near, far = instance
    complements = Instance(1 - w_q, 1 - w_u, Venn(*near[::-1]), Venn(*far[::-1]))
    found = [_chosen_path(instance), _chosen_path(complements)]
    if w_q != w_u:  # Else every bucket is balanced, and none beats both ends.
        small, large = sorted((w_q, w_u))
        bucket = _log_inverse(small, large - small) / _log_inverse(1 - large, large - small)
        costs = (
            _log_inverse(p.both, p.query_only) + bucket * _log_inverse(p.neither, p.stored_only)
            for p in (near, far)
        )
        found.append(_ratio(*costs))
    return min(filter(None, found), default=None)


def _spherical(instance: Instance) -> Exponents | None:
    """Centred and scaled as in lemma 4.1, two sets have their correlation as inner product."""
    w_q, w_u, near_pair, far_pair = instance
    deviations = sqrt(w_q * (1 - w_q) * w_u * (1 - w_u))
    near, far = (max(-1.0, min(1.0, _covariance(p) / deviations)) for p in (near_pair, far_pair))
    return gaussian_exponents(near, far) if near > far else None


def _supermajority(instance: Instance) -> Exponents | None:
    exponents = exponents_at(instance, *best_balanced_thresholds(instance))
    if exponents is None:
        return None
    rho = min(1.0, max(exponents))  # They differ, or pass 1, by rounding alone.
    return Exponents(rho, rho)


_FAMILIES: dict[str, Callable[[Instance], Exponents | None]] = {
    "minhash": _minhash,
    "chosen-path": _chosen_path,
    "bit-sampling": _bit_sampling,
    "gaussian": _spherical,
    "supermajority": _supermajority,
    "dominating": _dominating,
    "scan": lambda _: _SCAN,
}
