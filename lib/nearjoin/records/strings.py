"""Whole texts, for edit distance, each with the set of its q-grams for the filters."""

from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, offsets_of
from nearjoin.records import text
from nearjoin.records.encoding import Encoded, Records
from nearjoin.records.ignoring import Ignoring
from nearjoin.records.order import TokenOrder
from nearjoin.records.ragged import Ragged
from nearjoin.records.sets import Sets, without_empty_rows
from nearjoin.records.tokens import CharacterShingles

# Past the last code point, so no text has it.
_PADDING = 0x110000
_LONGEST_GRAM = 12


@dataclass(frozen=True)
class Strings(Sets):
    points: Ragged

    @property
    def footprints(self) -> Array:
        return 12 * self.points.lengths


@dataclass(frozen=True)
class StringEncoder:
    """Texts are padded at both ends, so that even the shortest have several q-grams."""

    radius: int
    gram_length: int = 2
    order: TokenOrder = field(default_factory=TokenOrder)
    ignore: Ignoring | None = None

    def fitted_to(self, sample: pa.Table) -> Self:
        values = sample["value"].combine_chunks()
        points = without_empty_rows(text.normalise(values, self.ignore), values)[0]
        if not points.rows:
            return self
        # Longer q-grams are rarer, but an edit spoils q of them, and some must be left.
        length = int(np.median(points.lengths)) // (self.radius + 2)
        fitted = replace(self, gram_length=min(max(length, 2), _LONGEST_GRAM))
        return replace(fitted, order=TokenOrder.from_sample(fitted._grams(points)))

    def encode(self, rows: pa.Table) -> Encoded:
        values = rows["value"].combine_chunks()
        points, filled, skipped = without_empty_rows(text.normalise(values, self.ignore), values)
        return Encoded(self._strings(points), filled, skipped)

    def pack(self, records: Records) -> Ragged:
        return text.as_utf8(cast(Strings, records).points)

    def unpack(self, packed: Ragged) -> Strings:
        return self._strings(text.from_utf8(packed))

    def _strings(self, points: Ragged) -> Strings:
        return Strings(self.order.sets_of(self._grams(points)), points)

    def _grams(self, points: Ragged) -> Ragged:
        margin = self.gram_length - 1
        offsets = offsets_of(points.lengths + 2 * margin)
        padded = np.full(offsets[-1], _PADDING, np.int32)
        shifts = np.repeat(margin * (2 * np.arange(points.rows) + 1), points.lengths)
        padded[np.arange(len(points.values)) + shifts] = points.values
        return CharacterShingles(self.gram_length).of_points(Ragged(offsets, padded))
