"""How much the tokens of two cells, or of two rows, have in common."""

from functools import cached_property
from math import sqrt

import numpy as np

from nearjoin.jit import Array, integers, kernel
from nearjoin.jit.grouping import number_keys
from nearjoin.records.ragged import Ragged
from nearjoin.steps.learned.frequencies import Frequencies

COSINE, CONTAINED, RAREST_SHARED, LONE_IN_BOTH, LONE_IN_ONE = range(5)


class Overlaps:
    """Of one family of tokens, which are numbered so that each is weighed once."""

    def __init__(self, tokens: Ragged, family: int, frequencies: Frequencies) -> None:
        numbers, table = number_keys(tokens.values)
        self.tokens, self._hashes = Ragged(tokens.offsets, numbers), table.keys
        self._family, self._frequencies, self._width = family, frequencies, len(frequencies.filled)

    @cached_property
    def _by_column(self) -> tuple[Array, Array]:
        """Each token's place among the weights, and those."""
        numbers = self.tokens.values
        listed = Ragged(integers(self._width + 1), np.empty(len(numbers) + 1, np.int32))
        places = np.empty_like(numbers)
        _list_by_column(self.tokens, np.full(len(self._hashes), -1, np.int32), listed, places)
        distinct = Ragged(listed.offsets, self._hashes[listed.values[: listed.offsets[-1]]])
        return places, self._frequencies.weights(distinct, self._family, by_column=True)

    @cached_property
    def by_row(self) -> Array:
        """The weight of each number in a whole row."""
        distinct = Ragged(np.array([0, len(self._hashes)]), self._hashes)
        return self._frequencies.weights(distinct, self._family, by_column=False)

    def of_cells(self, left: Array, right: Array, *, rarest: bool = False) -> Array:
        """A row for each measure, but without `rarest` only for the first two."""
        return self._measure(*self._by_column, left, right, 1, rarest)

    def of_rows(self, left: Array, right: Array, *, rarest: bool) -> Array:
        width, weights = self._width, self.by_row
        return self._measure(
            self.tokens.values, weights, width * left, width * right, width, rarest
        )

    def _measure(
        self, places: Array, weights: Array, left: Array, right: Array, span: int, rarest: bool
    ) -> Array:
        found = np.zeros((5 if rarest else 2, len(left)))
        marks = np.full(len(self._hashes), -1, np.int32)
        _overlap(self.tokens, places, weights, left, right, span, marks, found)
        return found


@kernel
def _list_by_column(tokens: Ragged, latest: Array, listed: Ragged, places: Array) -> None:
    """The distinct tokens of each column, and each token's place among those."""
    width = len(listed.offsets) - 1
    end = listed.offsets[0] = 0
    for column in range(width):
        first = end
        for cell in range(column, len(tokens.offsets) - 1, width):
            for index in range(tokens.offsets[cell], tokens.offsets[cell + 1]):
                token = tokens.values[np.uint64(index)]
                place = latest[np.uint64(token)]
                is_new = place < first
                listed.values[np.uint64(end)] = token
                places[np.uint64(index)] = latest[np.uint64(token)] = end if is_new else place
                end += is_new
        listed.offsets[column + 1] = end


@kernel
def _overlap(
    tokens: Ragged,
    places: Array,
    weights: Array,
    left: Array,
    right: Array,
    span: int,
    marks: Array,
    found: Array,
) -> None:
    """Of `span` cells on each side. A token's mark says which sides of which pair have it."""
    offsets, values = tokens
    has_rarest = len(found) > RAREST_SHARED
    for pair in range(len(left)):
        start, stop = offsets[left[pair]], offsets[left[pair] + span]
        other_start, other_stop = offsets[right[pair]], offsets[right[pair] + span]
        if start == stop or other_start == other_stop:
            continue
        on_left, on_right = 2 * pair, 2 * pair + 1
        shared = mine = theirs = rarest = lone_mine = lone_theirs = 0.0
        for index in range(start, stop):
            at = np.uint64(index)
            token, weight = np.uint64(values[at]), weights[np.uint64(places[at])]
            mine += weight * weight * (marks[token] != on_left)
            marks[token] = on_left
        for index in range(other_start, other_stop):
            at = np.uint64(index)
            token, weight = np.uint64(values[at]), weights[np.uint64(places[at])]
            mark, marks[token] = marks[token], on_right
            theirs += weight * weight * (mark != on_right)
            shared += weight * weight * (mark == on_left)
            if has_rarest:
                rarest = max(rarest, weight * (mark == on_left))
                lone_theirs = max(lone_theirs, weight * (mark < on_left))
        found[COSINE, pair] = min(shared / sqrt(mine * theirs), 1.0)
        found[CONTAINED, pair] = min(shared / min(mine, theirs), 1.0)
        if has_rarest:
            for index in range(start, stop):
                is_lone = marks[values[index]] == on_left
                lone_mine = max(lone_mine, weights[places[index]] * is_lone)
            found[RAREST_SHARED, pair] = rarest
            found[LONE_IN_BOTH, pair] = min(lone_mine, lone_theirs)
            found[LONE_IN_ONE, pair] = max(lone_mine, lone_theirs)
