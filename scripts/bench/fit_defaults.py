"""Fit the default weights of `--measure learned`: `python -m bench.fit_defaults DATA`.

It prints the constants of nearjoin/stages/learn/defaults.py. The held-out sets take no part.
"""

import logging
import sys
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import nearjoin
from bench.studies import cuts
from bench.studies.cuts import Change, Cut, Pairs, columns
from bench.studies.labelled import USED_IN_DESIGN
from nearjoin.jit import Array
from nearjoin.stages.learn.defaults import are_short_values, groups_of, log_rate, log_size
from nearjoin.stages.learn.model_file import describe_model
from nearjoin.stages.learn.regression import fit_weights
from nearjoin.steps.learned.cells import cells_of
from nearjoin.steps.learned.frequencies import Frequencies
from nearjoin.steps.learned.kinds import kind_of
from nearjoin.steps.learned.model import Model

# No set counts for more than so many matches, or the largest would decide.
_MOST_MATCHES, _STIFFNESS, _STEPS = 2000, 0.5, 25
# The first only keeps the sets of two tables from moving the bias, which training learns for them.
_TWO_TABLES, _SIZE, _BIAS = ("table", "two tables"), ("table", "size"), ("table", "bias")

_FEBRL_LINES = columns(
    "given_name+surname street_number+address_1+address_2+suburb+postcode+state date_of_birth"
)
_FEBRL_FOUR = columns("given_name surname date_of_birth suburb")
_FEBRL_THREE = columns("given_name surname date_of_birth")
_HISTORICAL_FOUR = columns("first_name surname dob birth_place")
_HISTORICAL_LINES = columns("first_name+surname dob birth_place+postcode_fake+gender+occupation")
# Beside the sets themselves and their CUTS, so that the defaults suit tables of other shapes.
_RESHAPED: dict[str, list[tuple[Change, ...]]] = {
    "abt-buy": [(cuts.as_one_table,), (cuts.exchanged, cuts.no_duplicates), (columns("name"),)],
    "walmart-amazon": [(cuts.fewer_unmatched, cuts.as_one_table)],
    "cora": [(cuts.no_duplicates,)],
    "febrl": [
        (cuts.as_one_table,),
        (_FEBRL_LINES,),
        (_FEBRL_LINES, cuts.as_one_table),
        (_FEBRL_LINES, cuts.few_duplicates),
        (_FEBRL_LINES, cuts.nothing_in_common),
        (_FEBRL_FOUR,),
        (_FEBRL_FOUR, cuts.nothing_in_common),
        (_FEBRL_THREE, cuts.as_one_table),
        (_FEBRL_THREE, cuts.few_duplicates),
    ],
    "historical": [
        (cuts.fewer_clusters,),
        (cuts.fewer_clusters, _HISTORICAL_FOUR),
        (cuts.fewer_clusters, columns("first_name surname dob")),
        (cuts.no_duplicates, _HISTORICAL_FOUR),
        (cuts.few_duplicates, _HISTORICAL_FOUR),
        (cuts.few_duplicates, _HISTORICAL_LINES),
    ],
    "people-1000": [
        (cuts.no_duplicates,),
        (columns("first_name surname dob city"),),
        (columns("first_name surname dob"),),
        (columns("first_name+surname+dob+city+email"),),
        (columns("email"),),
    ],
}


class Candidates(NamedTuple):
    evidence: dict[tuple[str, str], Array]  # summed by default weight
    matches: Array
    rate: float  # as `log_rate` gives it
    are_short_values: bool


def labelled_candidates(tables: list[pa.Table], truth: Pairs) -> Candidates:
    on, rows = tables[0].column_names[1:], pa.concat_tables(tables).combine_chunks()
    fields = pa.array(list(zip(*(rows[name].to_pylist() for name in on), strict=True)))
    kinds = tuple(kind_of(rows[name].chunk(0)) for name in on)
    model = Model(tuple(on), kinds, Frequencies.of_sample(cells_of(fields, kinds), len(on)))
    # With no weights every candidate scores a half.
    blank = describe_model(replace(model, weights=(0.0,) * len(model.names)))
    found = nearjoin.join(*tables, on=on, id="id", model=blank, threshold=0.4)
    left = pc.index_in(found["left_id"], tables[0]["id"]).to_numpy()
    right = pc.index_in(found["right_id"], tables[-1]["id"]).to_numpy()
    right = right + len(rows) - len(tables[-1])
    pairs = {"left_id": left, "right_id": right}
    pairs |= {"left_fields": fields.take(left), "right_fields": fields.take(right)}
    sums: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(len(found)))
    for key, values in zip(groups_of(model), model.evidence(pa.table(pairs)).T, strict=True):
        sums[key] += values
    ends = zip(found["left_id"].to_pylist(), found["right_id"].to_pylist(), strict=True)
    matches = np.array([(a, b) in truth or (len(tables) == 1 and (b, a) in truth) for a, b in ends])
    sums[_TWO_TABLES] += len(tables) - 1
    sums[_SIZE] -= log_size(model)
    sums[_BIAS] += 1
    return Candidates(sums, matches, log_rate(matches.sum() / len(rows)), are_short_values(model))


def fit(sets: list[Candidates]) -> dict[str, dict[str, float]]:
    keys = [*sorted({key for each in sets for key in each.evidence} - {_BIAS}), _BIAS]
    evidence = np.concatenate([np.array([each.evidence[key] for key in keys]).T for each in sets])
    matches = [each.matches for each in sets]
    lengths, zeros = list(map(len, matches)), np.zeros(len(keys))
    shares = np.repeat([_MOST_MATCHES / max(y.sum(), _MOST_MATCHES) for y in matches], lengths)
    rates = np.repeat([each.rate for each in sets], lengths)
    chances = np.concatenate(matches) * 1.0
    weights = fit_weights(evidence, chances, shares, zeros, zeros, _STIFFNESS, _STEPS, rates)
    groups: dict[str, dict[str, float]] = defaultdict(dict)
    for (group, name), weight in zip(keys, weights.round(1).tolist(), strict=True):
        if weight and (group, name) != _TWO_TABLES:
            groups[group][name] = weight
    return dict(groups)


def main(data: Path) -> None:
    logging.disable(logging.WARNING)  # A blank model has learned from nothing, and says so.

    def read(each: Iterable[Cut]) -> list[Candidates]:
        return [labelled_candidates(*cuts.read_cut(cut, data)) for cut in each]

    whole = read(Cut(case.work, case.work, ()) for case in USED_IN_DESIGN)
    others = read([*cuts.CUTS, *(Cut(of, of, c) for of in _RESHAPED for c in _RESHAPED[of])])
    # The whole sets of people show what short columns count for beside long ones too.
    print("_OF_ANY_TABLE =", fit(whole + [each for each in others if not each.are_short_values]))
    print("_OF_SHORT_VALUES =", fit([each for each in whole + others if each.are_short_values]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
