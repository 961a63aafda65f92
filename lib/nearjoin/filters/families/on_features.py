"""What the exact vector families share: their keys come from the features, under a distance."""

from typing import ClassVar, cast

from nearjoin.filters.levels import Material
from nearjoin.filters.recipes import OnTokens
from nearjoin.jit import Array, integers
from nearjoin.records.encoding import Records
from nearjoin.records.ragged import rows_of
from nearjoin.records.vectors import Vectors


class OnFeatures(OnTokens):
    recall: ClassVar[float] = 1.0
    ignores_sizes: ClassVar[bool] = True

    def material(
        self, records: Records, chosen: slice, highs: Array, parameters: Array
    ) -> Material:
        features = cast(Vectors, records).features[chosen].astype(float)
        return Material(rows_of(features), integers(0), integers(0))
