"""The weights that learning starts from, and stays near where the data says little.

They come from logistic regression on the labelled tables that docs/learned.md names, with one
weight for all columns of a kind. `python -m bench.fit_defaults` prints them.
"""

from math import log

import numpy as np

from nearjoin.jit import Array
from nearjoin.steps.learned.kinds import AMOUNT, DATE, LONG, SHORT
from nearjoin.steps.learned.model import Model

_GROUPS = {SHORT: "short", DATE: "short", LONG: "long", AMOUNT: "amount"}
_OF_ANY_TABLE = {
    "amount": {"both filled": 0.5, "ratio": 1.0},
    "long": {
        "both filled": 1.0,
        "codes": 0.2,
        "other codes": 1.2,
        "rare": 0.2,
        "trigrams": 1.3,
        "words": 0.7,
    },
    "row": {
        "codes": 1.3,
        "rarest code": 1.7,
        "rarest word": 6.7,
        "trigrams": 4.1,
        "trigrams contained": 1.5,
    },
    "short": {"both filled": 1.2, "few edits": 1.2, "rare": 2.1},
    "table": {"rate": 1.7, "bias": -8.5},
}
# Such as a name, a town and a date. They are nearly independent, so each says more.
_OF_SHORT_VALUES = {
    "row": {"codes": 0.9, "rarest word": 1.3, "trigrams": 4.0},
    "short": {"both filled": 1.6, "few edits": 1.0, "rare": 5.9},
    "table": {"rate": 1.3, "bias": -5.2},
}
# The tables that those were fitted on have at least so many columns.
_FEWEST_SHORT_VALUES = 5


def groups_of(model: Model) -> list[tuple[str, str]]:
    """The keys of each piece of evidence among the defaults."""
    groups = [*(_GROUPS[kind] for kind in model.kinds), "row"]
    return [(groups[place], name) for place, name in model.names]


def default_weights(model: Model) -> Array:
    defaults = _defaults_for(model)
    return np.array([defaults[group].get(name, 0.0) for group, name in groups_of(model)])


def log_rate(matches_a_row: float) -> float:
    return log(min(matches_a_row, 2) + 0.01)


def default_bias(model: Model, matches_a_row: float, sampled_share: float) -> float:
    """A value can seem no rarer than the sample shows, though more rows give chance more tries."""
    table = _defaults_for(model)["table"]
    return table["bias"] + table["rate"] * log_rate(matches_a_row) + 0.4 * log(sampled_share)


def _defaults_for(model: Model) -> dict[str, dict[str, float]]:
    are_short = set(model.kinds) <= {SHORT, DATE} and len(model.kinds) >= _FEWEST_SHORT_VALUES
    return _OF_SHORT_VALUES if are_short else _OF_ANY_TABLE
