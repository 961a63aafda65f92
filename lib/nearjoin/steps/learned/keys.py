"""The tokens by which rows find their candidates: their rarest, however large the table is.

In a large table every trigram and most words are common, but two values together are still rare.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, integers, kernel
from nearjoin.jit.bits import mix
from nearjoin.jit.grouping import KeyTable, key_table, place_in
from nearjoin.records.ragged import Ragged
from nearjoin.steps.learned.cells import Cells, cells_of
from nearjoin.steps.learned.frequencies import count_rows
from nearjoin.steps.learned.kinds import LONG

_MOST_PAIRED_COLUMNS = 8
# A row's keys are in about so many rows between them, so the search grows as the table does.
_POSTINGS_IN_ALL, _LEAST_POSTINGS_A_ROW = 2e8, 200
_STEPS = 64


@dataclass(frozen=True)
class CandidateKeys:
    """A Tokeniser of rows' fields."""

    kinds: tuple[str, ...]
    tokens: Array  # those in several rows of the sample
    counts: Array
    budget: float  # for the counts of a row's keys

    @classmethod
    def of_sample(cls, cells: Cells, kinds: tuple[str, ...], rows: int) -> Self:
        """`rows` is the size of what is searched."""
        share = len(cells.bags) / len(kinds) / max(rows, 1)
        postings = max(_POSTINGS_IN_ALL / max(rows, 1), _LEAST_POSTINGS_A_ROW)
        return cls(kinds, *count_rows(_all_keys(cells, kinds)[0], 2), postings * share)

    @cached_property
    def _table(self) -> KeyTable:
        return key_table(self.tokens)

    def tokenise(self, column: pa.Array) -> Ragged:
        keys, pairs = _all_keys(cells_of(column, self.kinds), self.kinds)
        steps = np.append(np.minimum(4 * np.log2(self.counts) - 3, _STEPS - 1), 0).astype(np.int64)
        costs, own = np.append(self.counts, 0.0), integers(int(keys.lengths.max(initial=0)))
        chosen = Ragged(integers(keys.rows + 1), keys.values)
        _choose(
            keys, pairs, self._table, steps, costs, self.budget, own, np.empty((2, _STEPS)), chosen
        )
        return Ragged(chosen.offsets, chosen.values[: chosen.offsets[-1]])


def _all_keys(cells: Cells, kinds: tuple[str, ...]) -> tuple[Ragged, Array]:
    """For each row, and how many of them, at the end, stand for two values or words."""
    width, is_long = len(kinds), np.array([kind == LONG for kind in kinds])
    paired = np.flatnonzero(~is_long)[:_MOST_PAIRED_COLUMNS]
    rows = len(cells.bags) // width
    room = len(cells.trigrams.values) + 3 * len(cells.words.values) + rows * len(paired) ** 2 // 2
    keys, pairs = Ragged(integers(rows + 1), integers(room)), integers(rows)
    _list_keys(cells, is_long, paired, keys, pairs)
    return Ragged(keys.offsets, keys.values[: keys.offsets[-1]]), pairs


@kernel
def _list_keys(cells: Cells, is_long: Array, paired: Array, keys: Ragged, pairs: Array) -> None:
    width, words, wholes, end = len(is_long), cells.words, cells.wholes, 0
    keys.offsets[0] = 0
    for row in range(len(pairs)):
        first = row * width
        for tokens in (cells.trigrams, words, cells.codes):
            for index in range(tokens.offsets[first], tokens.offsets[first + width]):
                keys.values[end] = tokens.values[index]
                end += 1
        singles = end
        for column in range(width):
            if is_long[column] or width == 1:
                start, stop = words.offsets[first + column], words.offsets[first + column + 1]
                for index in range(start + 1, stop):
                    keys.values[end] = mix(mix(words.values[index - 1]) ^ words.values[index])
                    end += 1
        for place in range(len(paired)):
            for other in range(place):
                one, two = first + paired[place], first + paired[other]
                if (
                    wholes.offsets[one] < wholes.offsets[one + 1]
                    and wholes.offsets[two] < wholes.offsets[two + 1]
                ):
                    # In either order, as columns may be swapped.
                    a, b = wholes.values[wholes.offsets[one]], wholes.values[wholes.offsets[two]]
                    keys.values[end] = mix(mix(min(a, b)) ^ max(a, b))
                    end += 1
        keys.offsets[row + 1], pairs[row] = end, end - singles


@kernel
def _choose(
    keys: Ragged,
    pairs: Array,
    table: KeyTable,
    steps: Array,
    costs: Array,
    budget: float,
    own: Array,
    sums: Array,
    chosen: Ragged,
) -> None:
    """By steps of rarity: those within the budget, and at any cost the rarer half of the pairs.

    Without those, each row of a large cluster would keep only its typing errors.
    """
    end = chosen.offsets[0] = 0
    for row in range(len(pairs)):
        start, stop = keys.offsets[row], keys.offsets[row + 1]
        for step in range(_STEPS):
            sums[0, step] = sums[1, step] = 0
        for index in range(start, stop):
            place = place_in(table, keys.values[index])
            own[index - start] = steps[place]
            sums[0, steps[place]] += costs[place]
            sums[1, steps[place]] += index >= stop - pairs[row]
        spent, listed, affordable, needed = 0.0, 0.0, 0, 0
        for step in range(_STEPS):
            needed = step if 2 * listed < pairs[row] else needed
            spent, listed = spent + sums[0, step], listed + sums[1, step]
            affordable = step if spent <= budget else affordable
        for index in range(start, stop):
            is_pair = index >= stop - pairs[row]
            if own[index - start] <= (max(affordable, needed) if is_pair else affordable):
                chosen.values[end] = keys.values[index]
                end += 1
        chosen.offsets[row + 1] = end
