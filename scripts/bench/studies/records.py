"""Short records of 6 to 12 words from a Zipf vocabulary, with planted near copies."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bench.studies.generated import are_similar, write_texts
from bench.studies.vocabulary import Vocabulary, Words

_LEAST_WORDS, _MOST_WORDS = 6, 12
_ROWS_PER_COPY = 100
_GROUP_ROWS, _FILE_ROWS = 100_000, 500_000


class Records:
    """The last hundredth of the rows each repeat an earlier row, with one more word."""

    def __init__(self, count: int, seed: int = 0) -> None:
        random = np.random.default_rng(seed)
        self._vocabulary = Vocabulary(random)
        # A record is the start of its row, so the spare word is there for a copy to add.
        self._words = self._vocabulary.draw(random, count * (_MOST_WORDS + 1)).reshape(count, -1)
        self._lengths = random.integers(_LEAST_WORDS, _MOST_WORDS + 1, count)
        first_copy = count - count // _ROWS_PER_COPY
        copies = np.arange(first_copy, count)
        originals = random.integers(first_copy, size=len(copies))
        self._words[copies] = self._words[originals]
        self._lengths[copies] = self._lengths[originals] + 1
        self._planted = np.column_stack([originals, copies])

    def write(self, folder: Path) -> int:
        """Write `id` and `text` as Parquet files, and return the bytes of text."""
        files = (slice(row, row + _FILE_ROWS) for row in range(0, len(self._words), _FILE_ROWS))
        return write_texts(folder, map(self._texts, files), _GROUP_ROWS)

    def planted_pairs(self, gram: int, threshold: Fraction) -> NDArray[np.int64]:
        """The rows (original, copy) whose Jaccard on runs of `gram` words meets the threshold."""
        similar = [
            are_similar(self._record(original), self._record(copy), gram, threshold)
            for original, copy in self._planted
        ]
        return self._planted[np.array(similar, np.bool_)]

    def _record(self, row: int) -> Words:
        return self._words[row, : self._lengths[row]]

    def _texts(self, rows: slice) -> pa.Array:
        used = np.arange(_MOST_WORDS + 1) < self._lengths[rows, None]
        return self._vocabulary.spell(self._words[rows][used], self._lengths[rows])
