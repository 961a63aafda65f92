"""Made-up words, drawn by Zipf's law and spelled out as text."""

from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_SIZE = 200_000
# Enough for the rarest word to have a ticket.
_TICKETS = 2**22

Words = NDArray[np.int32]


class Vocabulary:
    """A word is its rank, from 0. Different ranks are spelled differently."""

    def __init__(self, random: np.random.Generator) -> None:
        weights = 1 / np.arange(1, _SIZE + 1)
        tickets = np.rint(weights * _TICKETS / weights.sum()).astype(np.int64)
        # One look-up a word, where inverting the distribution would take a search.
        self._tickets = np.repeat(np.arange(_SIZE, dtype=np.int32), tickets)
        letters = random.choice(list(ascii_lowercase), (_SIZE, 12)).tolist()
        spellings: dict[str, None] = {}
        for rank, word in enumerate(map("".join, letters)):
            # As in a language, common words are short.
            length = 2 + (rank + 1).bit_length() // 3
            while word[:length] in spellings:
                length += 1
            spellings[word[:length]] = None
        self._spellings = pa.array(list(spellings))

    def draw(self, random: np.random.Generator, count: int) -> Words:
        return self._tickets[random.integers(len(self._tickets), size=count, dtype=np.int32)]

    def spell(self, words: Words, lengths: Sequence[int] | NDArray[np.int64]) -> pa.Array:
        """One text for each of `lengths`, which divide `words` among them."""
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        return pc.binary_join(pa.ListArray.from_arrays(offsets, self._spellings.take(words)), " ")
