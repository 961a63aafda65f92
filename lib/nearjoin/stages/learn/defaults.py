"""The weights that learning starts from, and stays near where the data says little.

They come from logistic regression on the labelled tables that docs/learned.md names, with one
weight for all columns of a kind. `python -m bench.fit_defaults` prints them.
"""

from math import log

import numpy as np

from nearjoin.jit import Array
from nearjoin.steps.learned.frequencies import SMALL_ROWS
from nearjoin.steps.learned.kinds import AMOUNT, DATE, LONG, SHORT
from nearjoin.steps.learned.model import Model

_GROUPS = {SHORT: "short", DATE: "short", LONG: "long", AMOUNT: "amount"}
_OF_ANY_TABLE = {
    "amount": {"both filled": 1.2, "ratio": 0.8},
    "long": {"both filled": 0.5, "equal": 0.1, "other codes": 0.6, "words": 0.7},
    "row": {
        "altered code": 4.1,
        "code inside": 2.8,
        "rarest code": 0.4,
        "rarest word": 4.3,
        "replaced code": 1.1,
        "replaced word": 0.3,
        "trigrams": 1.3,
        "trigrams contained": 5.6,
    },
    "short": {"both filled": 0.9, "rare": 3.4},
    "table": {"size": 0.4, "bias": -7.0},
}
# Such as a name, a town and a date. They are nearly independent, so each says more.
_OF_SHORT_VALUES = {
    "row": {"codes": 0.4, "rarest code": 1.8, "trigrams": 2.7, "trigrams contained": 0.6},
    "short": {"both filled": 1.5, "few edits": 1.2, "rare": 7.0},
    "table": {"size": 0.9, "bias": -6.5},
}
# The tables that those were fitted on have at least so many columns.
_FEWEST_SHORT_VALUES = 3
_USUAL_ROWS = 5000


def groups_of(model: Model) -> list[tuple[str, str]]:
    """The keys of each piece of evidence among the defaults."""
    groups = [*(_GROUPS[kind] for kind in model.kinds), "row"]
    return [(groups[place], name) for place, name in model.names]


def default_weights(model: Model) -> Array:
    defaults = _defaults_for(model)
    return np.array([defaults[group].get(name, 0.0) for group, name in groups_of(model)])


def log_rate(matches_a_row: float) -> float:
    return log(min(matches_a_row, 2) + 0.01)


def log_size(model: Model) -> float:
    return log(max(model.frequencies.rows, SMALL_ROWS) / _USUAL_ROWS)


def default_bias(model: Model, matches_a_row: float, sampled_share: float) -> float:
    """Before any evidence, a pair's odds grow with a row's matches and fall with the table's rows.

    Rows beyond the sample count for less, as a value can seem no rarer than the sample shows.
    """
    table = _defaults_for(model)["table"]
    size = table["size"] * log_size(model) - 0.4 * log(sampled_share)
    return table["bias"] + log_rate(matches_a_row) - size


def are_short_values(model: Model) -> bool:
    return set(model.kinds) <= {SHORT, DATE} and len(model.kinds) >= _FEWEST_SHORT_VALUES


def _defaults_for(model: Model) -> dict[str, dict[str, float]]:
    return _OF_SHORT_VALUES if are_short_values(model) else _OF_ANY_TABLE
