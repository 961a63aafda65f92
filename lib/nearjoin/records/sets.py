"""Sets of tokens."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, inlined, integers
from nearjoin.records.encoding import Encoded, Records
from nearjoin.records.order import TokenOrder
from nearjoin.records.packing import pack_sets, sizes_of_packed, unpack_renamed, unpack_sets
from nearjoin.records.ragged import Ragged
from nearjoin.records.tokens import Tokeniser


@dataclass(frozen=True)
class Sets:
    """Non-empty sets, each with its tokens in ascending order."""

    tokens: Ragged

    @cached_property
    def sizes(self) -> Array:
        return self.tokens.lengths

    @property
    def masses(self) -> Array:
        """Empty, or the running total of the tokens' masses. Then sizes and overlaps add those."""
        return integers(0)

    @property
    def footprints(self) -> Array:
        return 8 * self.sizes


class PackedSets(Sets):
    """Sets as they arrive in a partition. Their tokens are unpacked when some step asks."""

    def __init__(self, packed: Ragged, order: TokenOrder) -> None:
        self._rows, self._order, self._is_packed = packed, order, True

    @property
    def tokens(self) -> Ragged:
        if self._is_packed:
            self._rows = unpack_sets(self._rows, self._order.first_ranked)[0]
            self._is_packed = False
        return self._rows

    @cached_property
    def sizes(self) -> Array:
        return sizes_of_packed(self._rows) if self._is_packed else self._rows.lengths

    @property
    def footprints(self) -> Array:
        return self.tokens.values.itemsize * self.sizes

    def shorten_names(self) -> None:
        """Number the tokens in 16 bits, if they are as few as those of short texts mostly are.

        That takes a quarter of the memory. It keeps their order, but keys can no longer be made.
        """
        if self._is_packed and (rows := unpack_renamed(self._rows, len(self._order.frequent))):
            self._rows, self._is_packed = rows, False


@dataclass(frozen=True)
class SetEncoder:
    tokeniser: Tokeniser
    order: TokenOrder = field(default_factory=TokenOrder)

    def fitted_to(self, sample: pa.Table) -> Self:
        tokens = self.tokeniser.tokenise(sample["value"].combine_chunks())
        return replace(self, order=TokenOrder.from_sample(tokens))

    def encode(self, rows: pa.Table) -> Encoded:
        values = rows["value"].combine_chunks()
        tokens, filled, skipped = without_empty_rows(self.tokeniser.tokenise(values), values)
        return Encoded(Sets(self.order.sets_of(tokens)), filled, skipped)

    def pack(self, records: Records) -> Ragged:
        return pack_sets(cast(Sets, records).tokens, self.order.first_ranked)

    def unpack(self, packed: Ragged) -> Sets:
        return PackedSets(packed, self.order)


def without_empty_rows(units: Ragged, values: pa.Array) -> tuple[Ragged, Array, dict[str, int]]:
    """The rows of `units` that have some, their numbers, and why the others have none."""
    filled = np.flatnonzero(units.lengths)
    empty = len(values) - len(filled) - values.null_count
    kept = Ragged(np.append(0, units.offsets[filled + 1]), units.values)
    return kept, filled, {"null": values.null_count, "no tokens": empty}


@inlined
def size_from(tokens: Ragged, masses: Array, record: int, position: int) -> int:
    """The size of what is left of a set from this position on."""
    start, stop = tokens.offsets[record] + position, tokens.offsets[record + 1]
    return int(masses[stop] - masses[start] if len(masses) else stop - start)
