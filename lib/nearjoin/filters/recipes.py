"""From a family's recipes to filters: choose the promising ones, and design each level."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product
from math import ceil, log, log1p
from typing import NamedTuple, Protocol, Self, cast

import numpy as np

from nearjoin.filters.base import BOTH, LEFT, RIGHT, TRIAL_SEED, Filter, Situation
from nearjoin.filters.levels import (
    EmitterMaker,
    LevelFilter,
    Levels,
    Material,
    salt_of,
    whole_hashes,
)
from nearjoin.filters.size_groups import Boxes, Span, boxes_of, gaps_between, groups_of
from nearjoin.filters.typical import TypicalPair, typical_pair
from nearjoin.jit import Array, integers, offsets_of
from nearjoin.jit.bits import SIGN_BIT
from nearjoin.measures.bounds import LARGEST_SIZE
from nearjoin.records.encoding import Records
from nearjoin.records.ragged import Ragged
from nearjoin.records.sets import Sets

MOST_KEYS = 4096  # of a set, in one level
_TRIED = 3
# For choosing what to try. Real pairs collide far more than typical ones, so tests are overpriced.
_ENTRY_SECONDS, _TEST_SECONDS = 200e-9, 5e-9


class Design(NamedTuple):
    """One level's keys. The counts and the seconds are for one set."""

    parameters: tuple[int, ...]
    left_keys: float
    right_keys: float
    seconds: float

    def keys_of(self, role: int) -> float:
        return self.right_keys if role == RIGHT else self.left_keys


class Recipe(EmitterMaker, Protocol):
    """A family with its setting."""

    @property
    def recall(self) -> float: ...

    @property
    def ignores_sizes(self) -> bool:
        """Whether one design serves sets of all sizes under this measure."""

    @property
    def least_token(self) -> int:
        """It can handle only sets with no smaller token."""

    def design(self, boxes: Boxes, *, symmetric: bool) -> Design | None:
        """If `symmetric`, both sets of a pair have the role BOTH."""


class RankedRecipe(Recipe, Protocol):
    """One of many settings, which can say how well it filters without a trial."""

    def collisions(self, design: Design, pair: TypicalPair) -> float:
        """How many keys an unrelated pair is expected to share."""


class OnTokens:
    """The part of a recipe that makes its keys from a set's tokens."""

    def material(
        self, records: Records, chosen: slice, highs: Array, parameters: Array
    ) -> Material:
        sets = cast(Sets, records)
        wholes = whole_hashes(sets, chosen) if cast(Recipe, self).recall < 1 else integers(0)
        return Material(
            Ragged(sets.tokens.offsets[chosen.start : chosen.stop + 1], sets.tokens.values),
            sets.masses,
            wholes,
        )

    def records_at_once(self, parameters: Array) -> int:
        return 1 << 20

    def seeded(self, seed: int) -> Self:
        return self

    @property
    def least_token(self) -> int:
        return SIGN_BIT


def repetitions_for(recall: float, chance: float) -> int | None:
    """How many independent tries at this chance succeed at least once with chance `recall`."""
    if chance >= 1:
        return 1
    return max(ceil(log(1 - recall) / log1p(-chance)), 1) if chance > 1e-9 else None


def best_filters(situation: Situation, recipes: Iterable[RankedRecipe]) -> list[Filter]:
    """Filters for the few recipes that would be cheapest if all sets were typical."""
    pair = typical_pair(situation)
    boxes = boxes_of(situation, Span(pair.left, pair.left), Span(pair.right, pair.right))
    left_rows, right_rows = situation.rows[0], situation.rows[-1]

    def seconds(recipe: RankedRecipe) -> float:
        design = boxes and recipe.design(boxes, symmetric=situation.self_join)
        if design is None:
            return np.inf
        entries = left_rows * design.left_keys + right_rows * design.right_keys
        tests = left_rows * right_rows * recipe.collisions(design, pair)
        making = 3 * (left_rows + right_rows) * design.seconds
        return _ENTRY_SECONDS * entries + _TEST_SECONDS * tests + making

    return [filter_for(situation, recipe) for recipe in sorted(recipes, key=seconds)[:_TRIED]]


def filter_for(situation: Situation, recipe: Recipe) -> LevelFilter:
    sizes = [sample.sizes for sample in situation.samples]
    spans = [Span(0, LARGEST_SIZE)] if recipe.ignores_sizes else groups_of(np.concatenate(sizes))
    members: dict[int, list[int]] = defaultdict(list)
    keys = np.full(2 * len(spans) + 2, float(recipe.recall < 1))
    seconds = np.zeros(len(keys))
    designs: list[Design | None] = []
    for design, parties in _levels(situation, recipe, spans):
        for row, role in parties:
            members[row].append(4 * len(designs) + role)
            keys[row] += 1 if design is None else design.keys_of(role)
            seconds[row] += 0 if design is None else design.seconds
        designs.append(design)

    parameters = np.zeros((len(designs) + 1, 8), np.int64)
    for level, design in enumerate(designs):
        if design is not None:
            parameters[level, : len(design.parameters)] = design.parameters
    listed = [members[row] for row in range(len(keys))]
    levels = Levels(
        lows=np.array([span.low for span in spans], np.int64),
        highs=np.array([span.high for span in spans], np.int64),
        least_token=recipe.least_token,
        memberships=Ragged(
            offsets_of(np.array([len(row) for row in listed])),
            np.array([member for row in listed for member in row], np.int64),
        ),
        keys=np.ceil(keys).astype(np.int64),
        parameters=parameters,
        designed=np.array([design is not None for design in designs], np.bool_),
        salt=salt_of(TRIAL_SEED),
    )
    rows: Array = np.concatenate(
        [2 * np.searchsorted(levels.highs, s) + i for i, s in enumerate(sizes)]
    )
    key_seconds = 20e-9 + seconds[rows].sum() / max(keys[rows].sum(), 1)
    return LevelFilter(situation.measure, recipe, levels, recipe.recall, float(key_seconds))


def _levels(
    situation: Situation, recipe: Recipe, spans: list[Span]
) -> Iterator[tuple[Design | None, list[tuple[int, int]]]]:
    """Each level's design, and who takes part as (row of `Levels.memberships`, role).

    Every pair of sets that could qualify is in exactly one level.
    """
    self_join = situation.self_join
    right_side = 0 if self_join else 1
    for (i, left), (j, right) in product(enumerate(spans), repeat=2):
        if (self_join and i > j) or (boxes := boxes_of(situation, left, right)) is None:
            continue
        symmetric = self_join and i == j
        design = recipe.design(boxes, symmetric=symmetric)
        if design is not None and max(design.left_keys, design.right_keys) > MOST_KEYS:
            design = None
        yield design, [(2 * i, BOTH)] if symmetric else [(2 * i, LEFT), (2 * j + right_side, RIGHT)]

    if recipe.ignores_sizes:
        return
    unforeseen = 2 * len(spans)
    gaps = gaps_between(spans) if recipe.least_token == SIGN_BIT else [Span(0, LARGEST_SIZE)]
    lefts = [
        2 * i for i, span in enumerate(spans) if any(boxes_of(situation, span, gap) for gap in gaps)
    ]
    yield None, [*((row, LEFT) for row in lefts), (unforeseen + right_side, RIGHT)]
    if self_join:
        yield None, [(unforeseen, BOTH)]
    else:
        rights = [
            2 * j + 1
            for j, s in enumerate(spans)
            if any(boxes_of(situation, gap, s) for gap in gaps)
        ]
        yield None, [(unforeseen, LEFT), *((row, RIGHT) for row in (*rights, unforeseen + 1))]
