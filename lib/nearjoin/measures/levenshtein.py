"""The least number of insertions, deletions and substitutions of code points between two texts."""

from dataclasses import dataclass
from fractions import Fraction
from math import nan
from typing import ClassVar, NamedTuple, cast

from nearjoin.jit import Array, compiled_method, integers
from nearjoin.measures.base import Judge, Symmetric
from nearjoin.measures.bounds import EDITS, Rule, rule_for
from nearjoin.records.encoding import Records
from nearjoin.records.ragged import Ragged
from nearjoin.records.strings import Strings

_UNREACHED = -(1 << 40)


@dataclass(frozen=True)
class LevenshteinMeasure(Symmetric):
    """An edit touches at most q of a text's q-grams, and the others occur in the edited text too.

    So two texts within the radius share all but q * radius of the q-grams of either. For short
    texts that may be none, which the filters allow for as they do under `hamming`.
    """

    radius: int
    gram_length: int
    is_distance: ClassVar[bool] = True

    @property
    def rule(self) -> Rule:
        return rule_for(EDITS, Fraction(self.gram_length * self.radius))

    def judge(self, records: Records) -> Judge:
        points = cast(Strings, records).points
        radius = min(self.radius, int(points.lengths.max(initial=0)))
        return _LevenshteinJudge(radius, points, integers(2 * radius + 3))


class _LevenshteinJudge(NamedTuple):
    radius: int
    points: Ragged
    reach: Array  # by diagonal of the edit table, the last row that the edits so far can reach

    @compiled_method
    def compare(self, left: int, right: int) -> float:
        """Follow the diagonals, one edit at a time. Equal stretches cost one comparison a point."""
        offsets, values = self.points
        mine = values[offsets[left] : offsets[left + 1]]
        theirs = values[offsets[right] : offsets[right + 1]]
        goal, reach, middle = len(theirs) - len(mine), self.reach, self.radius + 1
        if abs(goal) > self.radius:
            return nan
        reach[middle] = -1
        for edits in range(self.radius + 1):
            if edits:
                reach[middle - edits] = reach[middle + edits] = _UNREACHED
            reach[middle + edits + 1] = before = _UNREACHED
            for diagonal in range(-edits, edits + 1):
                here = reach[middle + diagonal]
                row = max(before, here + 1)
                row = max(row, reach[middle + diagonal + 1] + 1)
                last_row = min(len(mine), len(theirs) - diagonal)
                row = min(row, last_row) if row + diagonal >= 0 and last_row >= 0 else _UNREACHED
                while 0 <= row < last_row and mine[row] == theirs[row + diagonal]:
                    row += 1
                reach[middle + diagonal], before = row, here
            if abs(goal) <= edits and reach[middle + goal] == len(mine):
                return float(edits)
        return nan
