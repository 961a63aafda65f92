"""The log odds at which matches begin to outnumber the other candidates, found with no labels.

The other candidates get rarer by a steady factor as the odds rise, and matches do not. So the
histogram of the odds is fitted with the sum of two exponentials, and they cross at even odds.
"""

import numpy as np

from nearjoin.jit import Array

_EDGES = np.arange(-6, 3.1, 0.5)
_CROSSINGS = np.arange(-4, 3.1, 0.25)
# By how much the logarithm of a count falls for the others, and rises for matches, per log odds.
_FALLS, _RISES = np.arange(0.4, 2.6, 0.1), np.arange(-0.3, 0.81, 0.1)


def crossing_of(odds: Array, ends: Array, fewest: float) -> float | None:
    """None unless most pairs lie under it, and at least `fewest` rows have one not far over it.

    Rows are counted there, as a few families of like rows make many pairs.
    In large clusters nearly all candidates match, and too few others show how they fall.
    """
    counts, middles = np.histogram(odds, _EDGES)[0], (_EDGES[:-1] + _EDGES[1:]) / 2
    peak = int(np.argmax(counts[middles < -2]))
    counts, middles = counts[peak:], middles[peak:]
    grid = np.meshgrid(_CROSSINGS, _FALLS, _RISES)
    crossings, falls, rises = (each.reshape(-1, 1) for each in grid)
    shapes = np.exp(-falls * (middles - crossings)) + np.exp(rises * (middles - crossings))
    likelihoods = (np.log(shapes / shapes.sum(axis=1, keepdims=True)) * counts).sum(axis=1)
    crossing = float(crossings[np.argmax(likelihoods), 0])
    are_most = 2 * np.count_nonzero(odds < crossing) > len(odds)
    beyond = np.unique(ends[:, (odds > crossing) & (odds <= _EDGES[-1])])
    return crossing if are_most and len(beyond) >= fewest else None
