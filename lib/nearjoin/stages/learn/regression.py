"""Logistic regression on chances, with weights that are never negative and stay near given ones."""

import numpy as np

from nearjoin.jit import Array
from nearjoin.steps.learned.model import probability


def fit_weights(
    evidence: Array,
    chances: Array,
    shares: Array,
    near: Array,
    start: Array,
    stiffness: float,
    steps: int,
    offsets: Array | float = 0.0,
) -> Array:
    """Newton's steps on a likelihood to which each pair adds its share. The bias comes last.

    `offsets` are log odds that the pairs have besides their evidence.
    """

    def objective(weights: Array) -> float:
        odds = evidence @ weights + offsets
        fit = shares @ (chances * odds - np.logaddexp(0, odds))
        return float(fit - stiffness * np.sum((weights - near) ** 2) / 2)

    weights, is_bounded = start, np.arange(len(start)) < len(start) - 1
    for _ in range(steps):
        found = probability(evidence @ weights + offsets)
        slope = evidence.T @ (shares * (chances - found)) - stiffness * (weights - near)
        free = ~(is_bounded & (weights <= 0) & (slope <= 0))
        used, step = evidence[:, free], np.zeros(len(weights))
        curvature = (used.T * (shares * found * (1 - found))) @ used + stiffness * np.eye(
            free.sum()
        )
        step[free] = np.linalg.solve(curvature, slope[free])
        reached = objective(weights)
        for halvings in range(10):
            moved = weights + step / 2**halvings
            moved[is_bounded] = np.maximum(moved[is_bounded], 0)
            if objective(moved) >= reached:
                weights = moved
                break
    return weights
