"""Filters whose keys are hashes of a whole record, tuned for each two groups of sizes.

A level is the pairs of two groups. A family's recipe designs keys for the worst qualifying pair of
each level. Where it cannot, and for sets of a size that the sample did not foresee, the level has a
single key, so those pairs are all compared. A pair belongs to the least key that it shares.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Protocol, Self, cast

import numpy as np

from nearjoin.filters.base import (
    BOTH,
    LEFT,
    RIGHT,
    ROLE_BITS,
    ROLE_MASK,
    Found,
    Keys,
    Prices,
    Search,
)
from nearjoin.filters.buckets.searches import prices_of, search_buckets
from nearjoin.jit import Array, compiled_method, inlined, integers, kernel, offsets_of
from nearjoin.jit.bits import SIGN_BIT, mix, mixed
from nearjoin.measures.base import Measure
from nearjoin.records.encoding import Records
from nearjoin.records.order import TokenOrder
from nearjoin.records.ragged import Ragged, concatenate, fingerprints, rows_of
from nearjoin.records.sets import Sets
from nearjoin.records.vectors import Vectors


class Material(NamedTuple):
    """What a family makes its keys from, for a run of records."""

    rows: Ragged
    masses: Array
    # Empty, or a hash of each whole record. As a key, it makes equal records meet for sure.
    wholes: Array


class Emitter(Protocol):
    """A NamedTuple of a family's constants and scratch space, whose `emit` is compiled."""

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
        """`put` a set's keys for one level, and give the new end. All randomness is from `salt`."""


class EmitterMaker(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def setting(self) -> str: ...

    def emitter(self) -> Emitter: ...

    def material(
        self, records: Records, chosen: slice, highs: Array, parameters: Array
    ) -> Material:
        """`highs` holds the greatest size of each record's group."""

    def records_at_once(self, parameters: Array) -> int: ...

    def seeded(self, seed: int) -> Self:
        """With whatever `material` draws at random taken from this seed."""


class Levels(NamedTuple):
    lows: Array  # of the groups of sizes; after the last group comes that of unforeseen sets
    highs: Array
    least_token: int  # a set with a smaller token counts as unforeseen
    # Row 2 * group + side lists 4 * level + role for the levels that such a set takes part in.
    memberships: Ragged
    keys: Array  # expected, by the same rows
    parameters: Array  # [level, parameter], for the emitter
    designed: Array  # by level; the others have a single key
    salt: int


def salt_of(seed: int) -> int:
    return int(mixed(np.array([seed], np.uint64))[0])


def whole_hashes(records: Records, chosen: slice) -> Array:
    if isinstance(records, Vectors):
        return fingerprints(rows_of(records.features[chosen].view(np.uint8)))
    offsets, tokens = cast(Sets, records).tokens
    offsets = offsets[chosen.start : chosen.stop + 1]
    totals = offsets_of(mixed(tokens[offsets[0] : offsets[-1]]))
    sums: Array = np.diff(totals[offsets - offsets[0]])
    return sums


@inlined
def put(out: Array, end: int, key: int, role: int) -> int:
    """Write a key if there is room, and count it either way."""
    if end < len(out):
        out[end] = (key & ~ROLE_MASK) | role
    return end + 1


@dataclass(frozen=True)
class LevelFilter:
    measure: Measure
    recipe: EmitterMaker
    levels: Levels
    recall: float
    key_seconds: float
    needs_all_keys: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return self.recipe.name

    @property
    def setting(self) -> str:
        return self.recipe.setting

    def seeded(self, seed: int) -> Self:
        """The same setting, with all its randomness taken from this seed."""
        levels = self.levels._replace(salt=salt_of(seed))
        return replace(self, recipe=self.recipe.seeded(seed), levels=levels)

    def prices(self, records: Records) -> Prices:
        return prices_of(self.measure, records, self.key_seconds)

    def key_counts(self, records: Records, roles: Array) -> Array:
        counts: Array = self.levels.keys.take(self._rows(records, roles, 0, len(roles)))
        return counts

    def keys(self, records: Records, roles: Array, start: int, stop: int) -> Keys:
        ordered = TokenOrder().sets_of(self.unordered_keys(records, roles, start, stop))
        count = len(ordered.values)
        keys = Keys(
            ordered.values, np.empty(count, np.int32), integers(count), np.empty(count, np.int8)
        )
        _split_off_roles(ordered.offsets, start, keys)
        return keys

    def unordered_keys(self, records: Records, roles: Array, start: int, stop: int) -> Ragged:
        """By record, as key << ROLE_BITS | role. Some may be repeated."""
        step = self.recipe.records_at_once(self.levels.parameters)
        runs = (slice(first, min(first + step, stop)) for first in range(start, stop, step))
        emitter = self.recipe.emitter()
        return concatenate([self._emit(emitter, records, roles, run) for run in runs])

    def search(self, search: Search) -> Iterator[Found]:
        return search_buckets(search, self.measure, _LeastSharedKey(search.keys), splits=True)

    def _emit(self, emitter: Emitter, records: Records, roles: Array, run: slice) -> Ragged:
        levels, rows = self.levels, self._rows(records, roles, run.start, run.stop)
        material = self.recipe.material(
            records, run, np.append(levels.highs, 1).take(rows >> 1), levels.parameters
        )
        room = 2 * int(levels.keys.take(rows).sum()) + 64
        while True:
            made = Ragged(integers(len(rows) + 1), integers(room))
            _emit_keys(levels, emitter, material, roles[run], rows, made)
            if made.offsets[-1] <= room:
                return Ragged(made.offsets, made.values[: made.offsets[-1]])
            room = made.offsets[-1]

    def _rows(self, records: Records, roles: Array, start: int, stop: int) -> Array:
        levels, sizes, rows = self.levels, records.sizes[start:stop], integers(stop - start)
        _find_rows(levels.lows, levels.highs, sizes, roles[start:stop], rows)
        if levels.least_token > SIGN_BIT:
            filled, (offsets, tokens) = np.flatnonzero(sizes), cast(Sets, records).tokens
            rare = filled[tokens[offsets[start + filled]] < levels.least_token]
            rows[rare] = 2 * len(levels.lows) + rows[rare] % 2
        return rows


class _LeastSharedKey(NamedTuple):
    """An entry's state is its key's place among the record's keys, which ascend."""

    keys: Ragged

    @compiled_method
    def owns(self, record: int, i: int, other: int, j: int) -> bool:
        if len(self.keys.offsets) == 0:
            return True
        mine, theirs = (
            self.keys.values[self.keys.offsets[record] :],
            self.keys.values[self.keys.offsets[other] :],
        )
        if mine[i] >> ROLE_BITS != theirs[j] >> ROLE_BITS:
            return False
        while i > 0 and j > 0:
            a, b = mine[i - 1], theirs[j - 1]
            # Two LEFT entries of a bucket never meet, nor do two RIGHT ones.
            if a ^ b == LEFT ^ RIGHT or (a == b and a & ROLE_MASK == BOTH):
                return False
            i -= a >= b
            j -= b >= a
        return True


@kernel
def _find_rows(lows: Array, highs: Array, sizes: Array, roles: Array, rows: Array) -> None:
    """Of `Levels.memberships`."""
    for record in range(len(rows)):
        group = len(lows)
        for each in range(len(lows)):
            group = (
                each if (lows[each] <= sizes[record]) & (sizes[record] <= highs[each]) else group
            )
        rows[record] = 2 * group + (roles[record] == RIGHT)


@kernel
def _split_off_roles(offsets: Array, start: int, keys: Keys) -> None:
    """Fill the columns from `key`, which holds the roles too."""
    for row in range(len(offsets) - 1):
        for index in range(offsets[row], offsets[row + 1]):
            keys.record[index], keys.state[index] = start + row, index - offsets[row]
            keys.role[index] = keys.key[index] & ROLE_MASK
            keys.key[index] >>= ROLE_BITS


@kernel
def _emit_keys(
    levels: Levels, emitter: Emitter, material: Material, roles: Array, rows: Array, made: Ragged
) -> None:
    end = made.offsets[0] = 0
    salted = salt = -1
    for index in range(len(rows)):
        first, stop = material.rows.offsets[index], material.rows.offsets[index + 1]
        mine, my_masses = material.rows.values[first:stop], material.masses[first : stop + 1]
        if len(material.wholes):
            end = put(made.values, end, mix(material.wholes[index] ^ levels.salt), roles[index])
        for place in range(
            levels.memberships.offsets[rows[index]], levels.memberships.offsets[rows[index] + 1]
        ):
            membership = levels.memberships.values[place]
            level, role = membership >> 2, membership & 3
            if level != salted:
                salted, salt = level, mix(mix(levels.salt) ^ level)
            if levels.designed[level]:
                end = emitter.emit(
                    mine, my_masses, levels.parameters[level], role, salt, made.values, end
                )
            else:
                end = put(made.values, end, salt, role)
        made.offsets[index + 1] = end
