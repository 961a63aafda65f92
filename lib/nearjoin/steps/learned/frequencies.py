"""In how many rows of a sample each token occurs, and so how much it says."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from nearjoin.jit import Array, integers, kernel
from nearjoin.jit.bits import mix
from nearjoin.jit.grouping import KeyTable, key_table, number_keys, places_in
from nearjoin.records.ragged import Ragged
from nearjoin.steps.learned.cells import Cells

# A token is counted in its column and in the whole row, and apart for each of these.
TRIGRAMS, WORDS, CODES, WHOLES = range(4)
# Two rows that are compared account for two.
_RAREST = 2
_MOST_TOKENS = 200_000
SMALL_ROWS = 500


@dataclass(frozen=True)
class Frequencies:
    rows: int
    filled: tuple[int, ...]  # of those rows, in each column
    tokens: Array  # those in more than `_RAREST` rows
    counts: Array

    @classmethod
    def of_sample(cls, cells: Cells, width: int) -> Self:
        found = []
        for family, tokens in enumerate(families_of(cells)):
            by_row = Ragged(tokens.offsets[::width].copy(), tokens.values)
            for scoped, columns in ((tokens, width), (by_row, 0)):
                salted = integers(len(tokens.values))
                _salt(scoped, family, columns, salted)
                found.append(count_rows(Ragged(scoped.offsets, salted), _RAREST + 1))
        hashes, counts = map(np.concatenate, zip(*found, strict=True))
        commonest = np.lexsort((hashes, -counts))[:_MOST_TOKENS]
        filled = cells.wholes.lengths.reshape(-1, width).sum(axis=0)
        return cls(
            len(cells.bags) // width, tuple(filled.tolist()), hashes[commonest], counts[commonest]
        )

    @cached_property
    def _table(self) -> tuple[KeyTable, Array]:
        """The last logarithm is for a token that is not there."""
        # A small table cannot show how rare that is, and gives chance few tries to repeat it.
        rarest = _RAREST * min(max(self.rows, 1) / SMALL_ROWS, 1)
        return key_table(self.tokens), np.log(np.append(self.counts, rarest))

    def weights(self, tokens: Ragged, family: int, *, by_column: bool) -> Array:
        """For each token, the logarithm of how many rows there are to one that has it."""
        totals = np.log(np.maximum(self.filled if by_column else [self.rows], _RAREST) + 1.0)
        (table, logarithms), salted = self._table, integers(len(tokens.values))
        _salt(tokens, family, len(self.filled) * by_column, salted)
        weights = np.empty(len(salted))
        _weigh(tokens.offsets, places_in(table, salted), logarithms, totals, weights)
        return weights


def families_of(cells: Cells) -> tuple[Ragged, ...]:
    return cells.trigrams, cells.words, cells.codes, cells.wholes


def count_rows(tokens: Ragged, least: int) -> tuple[Array, Array]:
    """The tokens that are in at least so many rows, and in how many."""
    numbers, table = number_keys(tokens.values)
    counts, last = np.zeros(len(table.keys), np.int64), np.full(len(table.keys), -1)
    _count(tokens.offsets, numbers, last, counts)
    return table.keys[counts >= least], counts[counts >= least]


@kernel
def _count(offsets: Array, numbers: Array, last: Array, counts: Array) -> None:
    for row in range(len(offsets) - 1):
        for index in range(offsets[row], offsets[row + 1]):
            counts[numbers[index]] += last[numbers[index]] != row
            last[numbers[index]] = row


@kernel
def _salt(tokens: Ragged, family: int, columns: int, salted: Array) -> None:
    column = 0
    for cell in range(len(tokens.offsets) - 1):
        column = column + 1 if column < columns else min(columns, 1)
        salt = mix(4 * column + family + 1)
        for index in range(tokens.offsets[cell], tokens.offsets[cell + 1]):
            salted[index] = tokens.values[index] ^ salt


@kernel
def _weigh(offsets: Array, places: Array, logarithms: Array, totals: Array, weights: Array) -> None:
    """Cells take the totals in turn."""
    column = 0
    for cell in range(len(offsets) - 1):
        total, column = totals[column] + 0.01, column + 1 if column + 1 < len(totals) else 0
        for index in range(offsets[cell], offsets[cell + 1]):
            weights[index] = total - logarithms[places[index]]
