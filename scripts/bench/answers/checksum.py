"""Recognise the exact answer of a whole table, which would take long to compute again."""

from pathlib import Path
from typing import NamedTuple

from bench.answers.grading import Pairs, read_pairs


class Checksum(NamedTuple):
    """Of an answer that another program computed: its pairs, and the sum of all their ids."""

    pairs: int
    id_sum: int

    def confirm(self, result: Path) -> Pairs | None:
        """The written pairs as the answer, if they have this checksum."""
        left, right = read_pairs(result)
        return Pairs(left, right) if (len(left), left.sum() + right.sum()) == self else None
