"""Vectors of one length."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.jit import Array, integers, kernel, offsets_of
from nearjoin.jit.linear import lengths_of
from nearjoin.records.encoding import Encoded, Records
from nearjoin.records.ragged import Ragged
from nearjoin.records.screens import LONGEST, Geometry, Lift, Screen, fit_screen

MOST_DIMENSIONS = 1 << 16
# Under an inner product, a record's size is its length in these parts of the screen's scale.
SIZE_UNITS = 1024
UNBOUNDED_SIZE = int(LONGEST * SIZE_UNITS) + 2
# Beyond this the sum of the squares could overflow.
_LARGEST = 1e150
# A record travels in the first of these that holds it exactly.
_TYPES = (np.uint8, np.float32, np.float64)


@dataclass(frozen=True)
class Vectors:
    # [record, dimension], in a narrow type only where that is exact. Rows may have gaps between.
    values: Array
    features: Array  # [record, feature]
    screen: Screen

    @cached_property
    def sizes(self) -> Array:
        """An upper bound on the length where that matters, or else 0."""
        if self.screen.lift.by_distance or self.screen.lift.unit:
            return np.zeros(len(self.values), np.int64)
        units = SIZE_UNITS * (1 + 1e-4) * lengths_of(self.features)
        sizes: Array = np.minimum(units + 1, UNBOUNDED_SIZE).astype(np.int64)
        return sizes

    @property
    def footprints(self) -> Array:
        """Of the screen's rows. The values are no larger than the packed bytes they replace."""
        return np.full(len(self.values), 4 * self.features.shape[1])


class Grid(NamedTuple):
    """Decimals are whole numbers of their last place, and the gaps between those are exact."""

    places: int = 0
    largest: float = 0.0

    @classmethod
    def of(cls, numbers: Array) -> "Grid | None":
        """None unless all are the floats of decimals that fit 15 digits together."""
        rest = numbers[np.isfinite(numbers)]
        grid: Grid | None = cls().together_with(cls(0, float(np.abs(rest).max(initial=0))))
        while grid is not None:
            scale = 10.0**grid.places
            if not len(rest := rest[np.rint(rest * scale) / scale != rest]):
                break
            grid = grid.together_with(cls(grid.places + 1))
        return grid

    def together_with(self, other: "Grid") -> "Grid | None":
        places, largest = max(self.places, other.places), max(self.largest, other.largest)
        return Grid(places, largest) if largest * 10.0**places < 1e15 and places <= 22 else None


@dataclass(frozen=True)
class VectorEncoder:
    """Reads arrays of numbers. A record's features travel with it, so they are made only once."""

    geometry: Geometry
    widths: tuple[int, ...]  # of the columns that a value is made of
    fitted: Screen | None = None
    grid: Grid | None = None

    @property
    def scale(self) -> float:
        """A record holds its numbers times this."""
        return 1.0 if self.grid is None else 10.0**self.grid.places

    @property
    def screen(self) -> Screen:
        return cast(Screen, self.fitted)

    @property
    def _feature_bytes(self) -> int:
        return self.screen.width * np.dtype(self.screen.feature_type).itemsize

    def fitted_to(self, sample: pa.Table) -> Self:
        return replace(self, fitted=fit_screen(self.geometry, self.widths, self._read(sample)[0]))

    def unscreened(self) -> Self:
        """With features that say nothing, for a search that has no limit to screen by."""
        nothing = Screen(Lift(0.0, part=(0, 0)), np.empty(0), 1.0, np.empty((0, 0)), 1)
        return replace(self, fitted=nothing)

    def encode(self, rows: pa.Table) -> Encoded:
        values, kept, skipped = self._read(rows)
        return Encoded(Vectors(values, self.screen.features_of(values), self.screen), kept, skipped)

    def pack(self, records: Records) -> Ragged:
        vectors = cast(Vectors, records)
        values, head, kinds = vectors.values, self._feature_bytes, integers(len(vectors.values))
        _find_narrowest(values, kinds)
        offsets = offsets_of(head + values.shape[1] * np.array([1, 4, 8])[kinds])
        packed = Ragged(offsets, np.empty(offsets[-1], np.uint8))
        _copy_bytes(packed.values, offsets[:-1], vectors.features.view(np.uint8), True)
        for kind in np.flatnonzero(np.bincount(kinds)):
            chosen = np.flatnonzero(kinds == kind)
            form = values if len(chosen) == len(values) else values[chosen]
            form = np.ascontiguousarray(form, _TYPES[kind]).view(np.uint8)
            _copy_bytes(packed.values, offsets[chosen] + head, form, True)
        return packed

    def unpack(self, packed: Ragged) -> Vectors:
        dimensions, head = sum(self.widths), self._feature_bytes
        features = np.empty((packed.rows, self.screen.width), self.screen.feature_type)
        _copy_bytes(packed.values, packed.offsets[:-1], features.view(np.uint8), False)
        item_sizes = (packed.lengths - head) // max(dimensions, 1)
        kinds = [kind for kind in _TYPES if np.dtype(kind).itemsize in item_sizes] or [np.float32]
        if len(kinds) == 1 and packed.rows and head % item_sizes[0] == 0:
            values = packed.values.reshape(packed.rows, -1)[:, head:].view(kinds[0])
            return Vectors(values, features, self.screen)
        values = np.empty((packed.rows, dimensions), kinds[-1])
        for kind in kinds:
            chosen = np.flatnonzero(item_sizes == np.dtype(kind).itemsize)
            form = np.empty((len(chosen), dimensions), kind)
            _copy_bytes(packed.values, packed.offsets[chosen] + head, form.view(np.uint8), False)
            values[chosen] = form
        return Vectors(values, features, self.screen)

    def _read(self, rows: pa.Table) -> tuple[Array, Array, dict[str, int]]:
        column = rows["value"].combine_chunks()
        present = np.flatnonzero(column.is_valid())
        # A null element comes out as NaN.
        numbers = pc.list_flatten(column)
        narrow = numbers.type.bit_width <= 16 or pa.types.is_float32(numbers.type)
        values = numbers.to_numpy(zero_copy_only=False).astype(np.float32 if narrow else float)
        values = values.reshape(len(present), sum(self.widths))
        values = values if self.scale == 1 else np.rint(values * self.scale)
        usable, skipped = np.ones(len(values), np.bool_), {"null": column.null_count}
        for reason, faulty in self._faults(values).items():
            skipped[reason] = int((usable & faulty).sum())
            usable &= ~faulty
        rest = slice(None) if usable.all() else usable
        return values[rest], present[rest], skipped

    def _faults(self, values: Array) -> dict[str, Array]:
        """The rows that cannot be compared, by reason."""
        has_angles = self.geometry.form in ("angle", "product")
        if values.size and not has_angles:
            low, high = float(values.min()), float(values.max())
            if -_LARGEST <= low <= high <= _LARGEST:  # Most tables need no look at each row.
                return {}
        bits = values.view(f"i{values.itemsize}")
        highest = np.empty((len(self.widths), len(values)), bits.dtype)
        _find_peaks(bits, np.cumsum([0, *self.widths]), np.iinfo(bits.dtype).max, highest)
        with np.errstate(invalid="ignore"):
            peaks = highest.view(values.dtype).astype(float)
        largest = peaks.max(axis=0)
        faults = {"NaN or infinity": ~np.isfinite(largest), "too large": largest > _LARGEST}
        faults["no numbers"] = np.full(len(values), not values.shape[1])
        if has_angles:
            faults["zero vector"] = peaks.min(axis=0) < 1 / _LARGEST
        return faults


@kernel
def _copy_bytes(flat: Array, starts: Array, rows: Array, inwards: bool) -> None:
    for row in range(len(starts)):
        stored = flat[starts[row] : starts[row] + rows.shape[1]]
        source, target = (rows[row], stored) if inwards else (stored, rows[row])
        for place in range(len(target)):
            target[place] = source[place]


@kernel
def _find_peaks(bits: Array, ends: Array, unsigned: int, peaks: Array) -> None:
    """The greatest magnitude in each column. A float's bits have its order, with NaN on top."""
    for row in range(len(bits)):
        for column in range(len(peaks)):
            part, peak = bits[row, ends[column] : ends[column + 1]], 0
            for place in range(len(part)):
                peak = max(peak, part[place] & unsigned)
            peaks[column, row] = peak


@kernel
def _find_narrowest(values: Array, kinds: Array) -> None:
    """For each row, the place in `_TYPES` of the first that holds it."""
    for row in range(len(values)):
        numbers, not_bytes, not_floats = values[row], False, False
        for place in range(len(numbers)):
            value = numbers[place]
            not_bytes |= (value < 0) | (value > 255) | (np.rint(value) != value)
            not_floats |= np.float32(value) != value
        kinds[row] = int(not_bytes) + int(not_floats)
