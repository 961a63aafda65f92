"""Covering codes for the symmetric difference.

The masks are those of Pagh, "Locality-sensitive Hashing without False Negatives". The code of
Ahle's thesis is in `hamming_balls`. With a radius of at most 5 the masks do not grow in number with
the table, so neither paper's exponent holds here.
"""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar, NamedTuple, cast

import numpy as np

from nearjoin.filters.base import LEFT, RIGHT, Filter, Situation
from nearjoin.filters.levels import Emitter, Material, put
from nearjoin.filters.recipes import MOST_KEYS, Design, OnTokens, best_filters
from nearjoin.filters.size_groups import Boxes
from nearjoin.filters.typical import TypicalPair, typical_pair
from nearjoin.jit import Array, compiled_method, inlined, integers
from nearjoin.jit.bits import (
    SIGN_BIT,
    high_product,
    mix,
    shift_right,
    trailing_zeros,
    without_lowest_one,
)
from nearjoin.measures.base import SetMeasure
from nearjoin.measures.bounds import fixed_distance
from nearjoin.records.bits import Bits
from nearjoin.records.encoding import Records
from nearjoin.records.ragged import rows_of

_LARGEST_RADIUS, _MOST_WORDS = 5, 8
_UNEQUAL_TABLES = 10


def propose(situation: Situation) -> list[Filter]:
    distance = fixed_distance(cast(SetMeasure, situation.measure).rule)
    radii = list(range(_LARGEST_RADIUS + 1))
    if distance is not None:  # A larger radius only adds masks, unless it needs fewer parts.
        radii = [r for r in radii if not r or distance // (r + 1) < distance // r]
    size, sample = typical_pair(situation).left, situation.samples[0]
    # A mask costs a step for each word, so words suit only short strings.
    if isinstance(sample, Bits) and distance is not None and sample.words.shape[1] <= _MOST_WORDS:
        words = sample.words.shape[1]
        recipes = [WordCovering(radius, distance, words) for radius in radii]
        if max(situation.rows) > _UNEQUAL_TABLES * min(situation.rows):
            smaller = LEFT if situation.rows[0] < situation.rows[-1] else RIGHT
            recipes += [WordCovering(radius, distance, words, smaller) for radius in range(3)]
        return best_filters(situation, recipes)
    return best_filters(situation, (Covering(radius, distance, size) for radius in radii))


@dataclass(frozen=True)
class Covering(OnTokens):
    """Exact for any two sets that differ in at most R tokens, and so for bit strings.

    Tokens are dealt into floor(R / (r + 1)) + 1 parts, so one part holds at most r of the
    differences. Within a part they are dealt into the columns of a code, and each column is reduced
    to the XOR of its tokens' hashes; at most r columns then differ. The code has, for any r
    columns, a mask that leaves them all out. The XOR of that mask's columns is a key of both sets.
    """

    radius: int  # r
    distance: int | None  # R, where it does not depend on the sizes
    usual_size: int = 0
    name: ClassVar[str] = "covering"
    recall: ClassVar[float] = 1.0

    @property
    def setting(self) -> str:
        return f"a code of radius {self.radius} in each part"

    @property
    def ignores_sizes(self) -> bool:
        return self.distance is not None

    def design(self, boxes: Boxes, *, symmetric: bool) -> Design:
        distance = boxes.greatest_distance if self.distance is None else self.distance
        parts, masks = distance // (self.radius + 1) + 1, (2 << self.radius) - 1
        return Design(
            (parts,),
            parts * masks,
            parts * masks,
            4e-9 * self.usual_size + 0.3e-9 * parts * masks**2,
        )

    def collisions(self, design: Design, pair: TypicalPair) -> float:
        masked = (1 << self.radius) / ((2 << self.radius) - 1) / design.parameters[0]
        return float(design.left_keys * (1 - masked) ** pair.distance)

    def emitter(self) -> Emitter:
        return _Emitter(-covering_code(self.radius).astype(np.int64), integers(MOST_KEYS))


@dataclass(frozen=True)
class WordCovering(Covering):
    """The same code on the places of bit strings. A key hashes the bits that its mask takes.

    Its `usual_size` is the number of words in a string.

    The strings of a far smaller table may also have the keys that they would with any one bit
    flipped. Then a part may hold r + 1 differences, so the larger table has fewer and longer keys:
    flipping one of those leaves r, which some mask leaves out.
    """

    flipping: int | None = None  # the role that does so

    @property
    def setting(self) -> str:
        return super().setting + ", and one flip in the smaller table" * (self.flipping is not None)

    def design(self, boxes: Boxes, *, symmetric: bool) -> Design:
        if self.flipping is None:
            return super().design(boxes, symmetric=symmetric)
        plain = self._parts * ((2 << self.radius) - 1)
        flipped = plain + (64 * self.usual_size << self.radius)
        left, right = (flipped, plain) if self.flipping == LEFT else (plain, flipped)
        return Design((self._parts,), left, right, 4e-9 * self.usual_size)

    def collisions(self, design: Design, pair: TypicalPair) -> float:
        if self.flipping is None:
            return super().collisions(design, pair)
        masked = (1 << self.radius) / ((2 << self.radius) - 1) / self._parts
        one_or_none = (1 - masked + pair.distance * masked) * (1 - masked) ** max(
            pair.distance - 1, 0
        )
        return float(min(design.left_keys, design.right_keys) * one_or_none)

    @property
    def _parts(self) -> int:
        return cast(int, self.distance) // (self.radius + 1 + (self.flipping is not None)) + 1

    def material(
        self, records: Records, chosen: slice, highs: Array, parameters: Array
    ) -> Material:
        return Material(rows_of(cast(Bits, records).words[chosen]), integers(0), integers(0))

    def emitter(self) -> Emitter:
        code = covering_code(self.radius)
        parts = min(self._parts, MOST_KEYS)  # With more, the level has a single key.
        column, part = np.divmod(np.arange(64 * self.usual_size), parts)
        taken = code[:, column % len(code)] & (part == np.arange(parts)[:, None, None])
        masks = np.packbits(taken.reshape(-1, len(part)), axis=1, bitorder="little")
        words = np.ascontiguousarray(masks).view(np.int64)
        flipping = -1 if self.flipping is None else self.flipping
        return _WordEmitter(words, ~SIGN_BIT // len(words), flipping)


@cache
def covering_code(radius: int) -> Array:
    """[mask, column]: the parities of the non-zero vectors of radius + 1 bits with one another.

    Any `radius` vectors leave a non-zero one that is orthogonal to them all.
    """
    vectors = np.arange(1, 2 << radius)
    code: Array = np.array([number.bit_count() % 2 == 1 for number in range(2 << radius)])[
        vectors[:, None] & vectors
    ]
    if not covers(code, radius):
        raise RuntimeError(f"The code of radius {radius} does not cover.")
    return code


def covers(code: Array, radius: int) -> bool:
    """Whether, for any `radius` columns, some mask leaves them all out."""
    sparing = [sum(1 << mask for mask in np.flatnonzero(~column).tolist()) for column in code.T]
    survivors = {(1 << len(code)) - 1}
    for _ in range(radius):
        survivors = {masks & spared for masks in survivors for spared in sparing}
    return 0 not in survivors


class _Emitter(NamedTuple):
    code: Array  # all bits set where a mask takes a column
    columns: Array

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
        parts, width = parameters[0], len(self.code)
        for column in range(parts * width):
            self.columns[column] = 0
        for place in range(len(tokens)):
            # Frequent tokens have consecutive names, so each part gets its share of them.
            column, part = divmod((tokens[place] & 0x3FFFFFFF) + shift_right(salt, 44), parts)
            self.columns[part * width + column % width] ^= mix(tokens[place] ^ salt)
        for part in range(parts):
            mine = self.columns[part * width : (part + 1) * width]
            for mask in range(width):
                key, taken = mix(mix(salt) ^ (part * width + mask)), self.code[mask]
                for column in range(width):
                    key ^= mine[column] & taken[column]
                end = put(out, end, key, role)
        return end


class _WordEmitter(NamedTuple):
    masks: Array  # [key, word]
    step: int  # the width of a range
    flipping: int

    @compiled_method
    def emit(
        self,
        words: Array,
        masses: Array,
        parameters: Array,
        role: int,
        salt: int,
        out: Array,
        end: int,
    ) -> int:
        # Each key has a range of its own, so that they come sorted.
        step = self.step
        for number in range(len(self.masks)):
            mask, least = self.masks[number], number * step + (SIGN_BIT >> 1)
            end = put(out, end, 2 * (least + _hash_masked(words, mask, salt, step, 0, 0)), role)
            for word in range(len(words) * (role == self.flipping)):
                bits = mask[word]
                while bits:
                    flip, bits = 1 << trailing_zeros(bits), without_lowest_one(bits)
                    key = least + _hash_masked(words, mask, salt, step, word, flip)
                    end = put(out, end, 2 * key, role)
        return end


@inlined
def _hash_masked(words: Array, mask: Array, salt: int, bound: int, flipped: int, flip: int) -> int:
    key = salt
    for word in range(len(words)):
        key = mix(key ^ ((words[word] ^ flip * (word == flipped)) & mask[word]))
    return high_product(key, bound)
