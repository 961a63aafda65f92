"""Fit the default weights of `--measure learned`: `python -m bench.fit_defaults DATA`.

It prints the constants of nearjoin/stages/learn/defaults.py. The held-out sets take no part.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import nearjoin
from bench.studies.cuts import CUTS, Pairs, read_set, write_cut
from bench.studies.labelled import USED_IN_DESIGN
from nearjoin.jit import Array
from nearjoin.stages.learn.defaults import groups_of, log_rate
from nearjoin.stages.learn.model_file import describe_model
from nearjoin.stages.learn.regression import fit_weights
from nearjoin.steps.learned.cells import cells_of
from nearjoin.steps.learned.frequencies import Frequencies
from nearjoin.steps.learned.kinds import kind_of
from nearjoin.steps.learned.model import Model

# No set counts for more than so many matches, or the largest would decide.
_MOST_MATCHES, _STIFFNESS, _STEPS = 2000, 0.5, 25
# The first only keeps the sets of two tables from moving the bias, which training learns for them.
_TWO_TABLES, _RATE, _BIAS = ("table", "two tables"), ("table", "rate"), ("table", "bias")
Labelled = tuple[dict[tuple[str, str], Array], Array]


def labelled_candidates(tables: list[pa.Table], truth: Pairs) -> Labelled:
    """The evidence of a set's candidates, summed by default weight, and which of them match."""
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
    sums[_RATE] += log_rate(matches.sum() / len(rows))
    sums[_BIAS] += 1
    return dict(sums), matches


def labelled_sets(data: Path) -> Iterator[Labelled]:
    for case in USED_IN_DESIGN:
        yield labelled_candidates(*read_set(case, data))
    for cut in CUTS:
        with TemporaryDirectory() as folder:
            yield labelled_candidates(*read_set(write_cut(cut, data, Path(folder)), data))


def fit(sets: list[Labelled]) -> dict[str, dict[str, float]]:
    keys = [*sorted({key for sums, _ in sets for key in sums} - {_BIAS}), _BIAS]
    evidence = np.concatenate(
        [np.array([sums.get(key, np.zeros(len(y))) for key in keys]).T for sums, y in sets]
    )
    matches = np.concatenate([y for _, y in sets]) * 1.0
    shares = np.concatenate(
        [np.full(len(y), _MOST_MATCHES / max(y.sum(), _MOST_MATCHES)) for _, y in sets]
    )
    zeros = np.zeros(len(keys))
    weights = fit_weights(evidence, matches, shares, zeros, zeros, _STIFFNESS, _STEPS)
    groups: dict[str, dict[str, float]] = defaultdict(dict)
    for (group, name), weight in zip(keys, weights.round(1).tolist(), strict=True):
        if weight and (group, name) != _TWO_TABLES:
            groups[group][name] = weight
    return dict(groups)


if __name__ == "__main__":
    every = list(labelled_sets(Path(sys.argv[1])))
    short = [each for each in every if not {"long", "amount"} & {group for group, _ in each[0]}]
    print(f"_OF_ANY_TABLE = {fit(every)}\n_OF_SHORT_VALUES = {fit(short)}")
