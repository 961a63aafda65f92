"""The weights that learning starts from, and stays near where the data says little.

They come from one logistic regression on the labelled tables that docs/learned.md names, with one
weight for all columns of a kind.
"""

from math import log

import numpy as np

from nearjoin.jit import Array
from nearjoin.steps.learned.kinds import LONG
from nearjoin.steps.learned.model import Model

WEIGHTS = {
    "short": {"both filled": 1.2, "trigrams": 0.3, "rare": 4.1, "few edits": 0.5},
    "long": {"both filled": 0.7, "trigrams": 1.0, "words": 0.7, "codes": 1.5, "other codes": 0.8},
    "row": {
        "trigrams": 1.8,
        "trigrams contained": 2.6,
        "rarest word": 3.8,
        "lone word": 0.4,
        "codes": 0.5,
        "rarest code": 1.8,
    },
}
BIAS, PER_RATE = -6.1, 1.3


def groups_of(model: Model) -> list[tuple[str, str]]:
    """The keys in WEIGHTS of each piece of evidence."""
    groups = [*("long" if kind == LONG else "short" for kind in model.kinds), "row"]
    return [(groups[place], name) for place, name in model.names]


def default_weights(model: Model) -> Array:
    return np.array([WEIGHTS[group].get(name, 0.0) for group, name in groups_of(model)])


def log_rate(matches_a_row: float) -> float:
    return log(min(matches_a_row, 2) + 0.01)


def default_bias(matches_a_row: float, sampled_share: float) -> float:
    """A value can seem no rarer than the sample shows, though more rows give chance more tries."""
    return BIAS + PER_RATE * log_rate(matches_a_row) + 0.4 * log(sampled_share)
