"""Learn a model's weights with no labels, on the driver, from the candidates of a sample of rows.

A pair's own evidence cannot teach anything, but its neighbours can. In a link, a row has one
partner, so the rivals of a good pair are wrong however alike they look. In one table, the rows of a
cluster match however unlike they look. So the chances that the neighbours leave are the labels of
the next round. The first round has the default weights, and a table that holds nothing like a match
under them only lowers the odds: nothing says that there must be two classes.
"""

from dataclasses import replace
from functools import partial
from math import log
from typing import NamedTuple

import numpy as np

from nearjoin.engines.base import Stored
from nearjoin.engines.expressions import col, lit, xxhash64
from nearjoin.jit import Array
from nearjoin.stages.learn.candidates import distinct, with_fields
from nearjoin.stages.learn.crossing import crossing_of
from nearjoin.stages.learn.defaults import default_bias, default_weights
from nearjoin.stages.learn.records import Records
from nearjoin.stages.learn.regression import fit_weights
from nearjoin.stages.plan.sampling import DRAWS
from nearjoin.stages.search.search import ENDS
from nearjoin.stages.tables import union_of
from nearjoin.steps.learned.competition import Exclusive, link_chances
from nearjoin.steps.learned.linkage import EXPECTED, average_linkage
from nearjoin.steps.learned.model import EVIDENCE_SCHEMA, Model, gather_evidence, probability

_MOST_PAIRS, _SEED_ROWS, _NEIGHBOURS = 200_000, 3000, 3
# However many pairs there are, they outweigh the defaults no more than so many would.
_COUNTED_PAIRS, _STIFFNESS, _ROUNDS = 30_000, 10, 6
# In tables with nothing in common, up to this share of the smaller has a clearly best partner.
_CLEAR_MARGIN, _CLEAR_BY_CHANCE = 2, 0.15
# The log odds between weak, fair and strong pairs.
_BANDS = (2, 6)
# A sample lacks many edges between the neighbours of its rows, so a missing one says less.
_EXPECTED_IN_A_SAMPLE = 2
# Fewer rows than these may be a few families of like products, and no class of matches.
_FEWEST_BEYOND, _BEYOND_A_ROW = 100, 0.2
# On labelled tables the crossing is found to within about so many log odds.
_CROSSING_ERROR = 1
# The first guess, and the most that the defaults allow for. More links raise `link_bias` instead.
_LINKS_A_ROW = 0.2


class Sample(NamedTuple):
    ends: tuple[Array, Array]  # numbers of records
    evidence: Array  # with a last column of ones
    seeds: Array  # for each pair, how many of its ends were drawn. The others are their neighbours
    seed_rows: float
    is_whole: bool


def draw_pairs(
    pairs: Stored, sides: list[Records], leading: int, model: Model, seed: int
) -> Sample:
    """All the candidates of some records, and those of their nearest neighbours."""
    table, rows = pairs.table, sides[leading].totals.rows
    rate = 1.0 if pairs.rows <= _MOST_PAIRS else min(_SEED_ROWS / rows, 1)
    drawn = {
        end: xxhash64(lit(f"pairs {seed}"), col(end)) % DRAWS < int(rate * DRAWS) for end in ENDS
    }
    seeded = ENDS if len(sides) == 1 else [ENDS[leading]]
    if rate < 1:
        near = [
            table.where(drawn[end]).select("score", seed=col(end), id=col(ENDS[end == ENDS[0]]))
            for end in seeded
        ]
        best = union_of(near)
        best = best.top(_NEIGHBOURS, [("score", "descending"), ("id", "ascending")], by="seed")
        wanted = best.select("id").union(best.select("seed")).aggregate(["id"]).materialise()
        table = distinct(
            *(table.join(wanted.table, {"id": col(end)}, "semi", wanted.rows) for end in ENDS)
        )
    table = table.with_columns(draw=xxhash64(*map(col, ENDS))).top(
        2 * _MOST_PAIRS, [("draw", "ascending")]
    )
    evidence = with_fields(table.select(*ENDS), sides).map(
        partial(gather_evidence, model), EVIDENCE_SCHEMA
    )
    found = evidence.with_columns(**{f"drawn {end}": drawn[end] for end in seeded}).collect()
    found = found.sort_by([(end, "ascending") for end in ENDS])

    left, right = np.split(
        np.unique(np.concatenate([found[end] for end in ENDS]), return_inverse=True)[1], 2
    )
    values = np.ones((len(found), len(model.names) + 1))
    values[:, :-1] = (
        found["evidence"].combine_chunks().flatten().to_numpy().reshape(-1, len(model.names))
    )
    seeds = np.sum([found[f"drawn {end}"].to_numpy() for end in seeded], axis=0)
    return Sample((left, right), values, seeds, max(rate * rows, 1), rate == 1)


def train_for_clusters(model: Model, sample: Sample, rows: int) -> Model:
    (left, right), evidence, sizes = sample.ends, sample.evidence, np.ones(2 * len(sample.seeds))
    weights = _defaults(model, 0.5, rows)
    expected = EXPECTED if sample.is_whole else _EXPECTED_IN_A_SAMPLE
    for number in range(_ROUNDS + 1):
        odds = evidence @ weights
        chances = probability(odds + _lift(odds, sample) if number < _ROUNDS else odds)
        labels = average_linkage(left, right, chances, sizes, 0.5, expected)
        matched = np.where(left == right, chances >= 0.5, labels[left] == labels[right]) * 1.0
        near = _defaults(model, float(matched @ sample.seeds) / 2 / sample.seed_rows, rows)
        if number < _ROUNDS:  # The first rounds learn only how many matches there are.
            weights = near if number < 2 else _refit(sample, matched, near, weights)
    return _trained(model, sample, weights, matched)


def _lift(odds: Array, sample: Sample) -> float:
    """What the odds gain for a round's labels, if many matches lie under even odds.

    Without it the labels would only confirm timid defaults.
    """
    fewest = max(_FEWEST_BEYOND, _BEYOND_A_ROW * sample.seed_rows)
    drawn = sample.seeds > 0
    crossing = crossing_of(odds[drawn], np.array(sample.ends)[:, drawn], fewest)
    return max(-(crossing or 0) - _CROSSING_ERROR, 0)


def train_for_links(
    model: Model, sample: Sample, rows: list[int], leading: int, exclusive: Exclusive
) -> Model:
    """Expectation maximisation. The fewer rows are left over, the more a competing pair gains."""
    weights = near = _defaults(model, _LINKS_A_ROW, sum(rows))
    clear = _count_clear(sample, sample.evidence @ weights)
    by_chance = _CLEAR_BY_CHANCE * sample.seed_rows * min(rows) / max(rows[leading], 1)
    fewest = min(clear, 2 * (clear - by_chance))
    bias, further = 0.0, 1.0
    for number in range(_ROUNDS + 1):
        odds = sample.evidence @ weights
        for _ in range(3):
            chances = link_chances(sample.ends, odds + bias, exclusive, further)
            links = chances @ sample.seeds * rows[leading] / sample.seed_rows
            if not all(exclusive):
                further = _further_links(sample, chances, exclusive.index(False))
            bias = sum(
                _gain(links / max(n, 1))
                if once
                else (1 - further) * _gain(links / (1 + further) / max(n, 1))
                for n, once in zip(rows, exclusive, strict=True)
            )
        # Families of like products would talk the odds down, though many rows stand out.
        lift = 0.0
        while (chances >= 0.5) @ sample.seeds < fewest and lift < 10:
            lift += 0.25
            chances = link_chances(sample.ends, odds + bias + lift, exclusive, further)
        if number < _ROUNDS:
            links = chances @ sample.seeds * rows[leading] / sample.seed_rows
            near = _defaults(model, min(links / max(sum(rows), 1), _LINKS_A_ROW), sum(rows))
            weights = _refit(sample, chances, near, weights)
    # Where most matches are strong, few are weak. More weak pairs than fair ones are chance.
    bands, drop = np.digitize(sample.evidence @ weights + bias + lift, _BANDS), 0.0
    while drop < 5:
        weak, fair, strong = np.bincount(bands, chances * sample.seeds, 3)
        if strong <= weak + fair or weak <= fair / 2 + 1:
            break
        drop += 0.25
        odds = sample.evidence @ weights + bias + lift - drop
        chances = link_chances(sample.ends, odds, exclusive, further)
    weights = np.append(weights[:-1], weights[-1] - drop)
    model = _trained(model, sample, weights, chances)
    return replace(model, link_bias=round(bias + lift, 4), further_links=round(further, 4))


def _gain(linked_share: float) -> float:
    return -log(1 - min(linked_share, 0.98))


def _further_links(sample: Sample, chances: Array, side: int) -> float:
    """How many more links a linked row has, up to 1. That many are allowed does not say so."""
    linked = np.flatnonzero(chances >= 0.5)
    rows, seeds = sample.ends[side][linked], sample.seeds[linked]
    firsts = seeds @ (1 / np.bincount(rows)[rows])
    # With few links to tell by, it stays near 1.
    return float(np.clip((seeds.sum() - firsts + 2) / (firsts + 2), 0.01, 1))


def _count_clear(sample: Sample, odds: Array) -> int:
    """The drawn rows whose best partner is far ahead of the next, and the same the other way."""
    floor, is_clear = np.quantile(odds, 0.3) if len(odds) else 0, sample.seeds > 0
    for rows in sample.ends:
        order = np.lexsort((-odds, rows))
        has_next = np.append(rows[order][1:] == rows[order][:-1], False)
        is_first = np.append(True, ~has_next[:-1])
        runner_up = np.maximum(np.where(has_next, np.roll(odds[order], -1), floor), floor)
        is_clear[order] &= (is_first & (odds[order] - runner_up > _CLEAR_MARGIN))[: len(order)]
    return int(is_clear.sum())


def _defaults(model: Model, matches_a_row: float, rows: int) -> Array:
    share = max(model.frequencies.rows, 1) / max(rows, 1)
    return np.append(default_weights(model), default_bias(model, matches_a_row, min(share, 1)))


def _refit(sample: Sample, chances: Array, near: Array, weights: Array) -> Array:
    used = np.flatnonzero(sample.seeds)
    shares = np.full(len(used), min(_COUNTED_PAIRS / max(len(used), 1), 1))
    return fit_weights(sample.evidence[used], chances[used], shares, near, weights, _STIFFNESS, 3)


def _trained(model: Model, sample: Sample, weights: Array, chances: Array) -> Model:
    """Rounded, to be read, and so that no last digit of a matrix product shows."""
    *rounded, bias = np.round(weights, 4).tolist()
    pairs, matches = int(np.count_nonzero(sample.seeds)), round(float(chances @ (sample.seeds > 0)))
    return replace(model, weights=tuple(rounded), bias=bias, pairs=pairs, matches=matches)
