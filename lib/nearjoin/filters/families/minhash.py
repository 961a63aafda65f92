"""Banded MinHash (Broder), the baseline that the other randomised families are measured against."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, cast

from nearjoin.filters.base import Filter, Situation
from nearjoin.filters.levels import Emitter, put
from nearjoin.filters.recipes import Design, OnTokens, best_filters, repetitions_for
from nearjoin.filters.size_groups import Boxes
from nearjoin.filters.typical import TypicalPair, typical_pair
from nearjoin.jit import Array, compiled_method
from nearjoin.jit.bits import SIGN_BIT, mix
from nearjoin.measures.base import SetMeasure
from nearjoin.measures.bounds import JACCARD

_BAND_LENGTHS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 26, 32, 48, 64)


def propose(situation: Situation) -> list[Filter]:
    kind, numerator, denominator = cast(SetMeasure, situation.measure).rule
    jaccard = numerator / denominator if kind == JACCARD else None
    size = typical_pair(situation).left
    recipes = (MinHash(length, situation.recall, jaccard, size) for length in _BAND_LENGTHS)
    return best_filters(situation, recipes)


@dataclass(frozen=True)
class MinHash(OnTokens):
    """Two sets have the same least token under a random order with chance J, their Jaccard.

    A key is k such tokens, so it is shared with chance J^k, and there are enough independent keys
    to reach the recall at the least J that a qualifying pair can have.
    """

    band_length: int
    recall: float
    jaccard: float | None  # the least, where it does not depend on the sizes
    usual_size: int
    name: ClassVar[str] = "minhash"

    @property
    def setting(self) -> str:
        return f"bands of {self.band_length}"

    @property
    def ignores_sizes(self) -> bool:
        return self.jaccard is not None

    def design(self, boxes: Boxes, *, symmetric: bool) -> Design | None:
        jaccard = boxes.least_jaccard if self.jaccard is None else self.jaccard
        bands = repetitions_for(self.recall, jaccard**self.band_length)
        if bands is None:
            return None
        seconds = 1.3e-9 * bands * self.band_length * (self.usual_size + 4)
        return Design((bands,), bands, bands, seconds)

    def collisions(self, design: Design, pair: TypicalPair) -> float:
        jaccard = pair.overlap / max(pair.overlap + pair.distance, 1)
        return design.left_keys * jaccard**self.band_length

    def emitter(self) -> Emitter:
        return _Emitter(self.band_length)


class _Emitter(NamedTuple):
    band_length: int

    @compiled_method
    def emit(
        self,
        tokens: Array,
        masses: Array,
        parameters: Array,
        role: int,
        salt: int,
        out: Array,
        end: int,
    ) -> int:
        for band in range(parameters[0]):
            key = salt
            for row in range(self.band_length):
                order = mix(salt ^ (band * self.band_length + row))
                least = ~SIGN_BIT
                for place in range(len(tokens)):
                    least = min(least, mix(tokens[place] ^ order))
                key = mix(key ^ least)
            end = put(out, end, key, role)
        return end
