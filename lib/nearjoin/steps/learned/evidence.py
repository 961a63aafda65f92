"""What two rows have in common, column by column and as wholes. More always speaks for a match."""

from collections.abc import Sequence, Set

import numpy as np

from nearjoin.jit import Array, inlined, kernel
from nearjoin.jit.bits import popcount, wrapping_sum
from nearjoin.records.ragged import Ragged
from nearjoin.steps.learned.cells import Cells
from nearjoin.steps.learned.conflicts import compare_tokens
from nearjoin.steps.learned.frequencies import CODES, TRIGRAMS, WHOLES, WORDS, Frequencies
from nearjoin.steps.learned.kinds import AMOUNT, DATE, LONG, SHORT
from nearjoin.steps.learned.overlaps import (
    CONTAINED,
    COSINE,
    LONE_IN_BOTH,
    LONE_IN_ONE,
    RAREST_SHARED,
    Overlaps,
)

_OF_ANY_COLUMN = ("both filled", "trigrams", "words", "equal", "rare")
# The evidence that a column of each kind gives. It is all 0 unless both cells are filled.
OF_COLUMNS = {
    SHORT: (*_OF_ANY_COLUMN, "few edits"),
    DATE: (*_OF_ANY_COLUMN, "few edits"),
    AMOUNT: (*_OF_ANY_COLUMN, "ratio"),
    LONG: (*_OF_ANY_COLUMN, "codes", "other codes"),
}
OF_ROWS = (
    *("trigrams", "trigrams contained", "rarest word", "lone word"),
    *("codes", "rarest code", "swapped columns"),
)
# Rows give these too, if they have a column of long text.
OF_LONG_ROWS = ("code inside", "replaced code", "altered code", "replaced word")

_EDITED_LETTERS = 40
# Such as a day and a month that are exchanged, or a surname that comes first.
_IN_ANOTHER_ORDER = 0.8
_MOST_RARITY = 10


def evidence_of(
    cells: Cells,
    kinds: Sequence[str],
    frequencies: Frequencies,
    ends: Sequence[Array],
    unused: Set[tuple[int, str]] = frozenset(),
) -> Array:
    """A row for each pair of the rows that `ends` number, with a column for each of the names.

    What is `unused`, by its column's place and its name, may be left at 0.
    """
    left, right = ends
    width, scale = len(kinds), np.log(max(frequencies.rows, 100))
    mine, theirs = (np.add.outer(width * rows, np.arange(width)) for rows in (left, right))
    swapped = np.zeros(len(left))
    scratch = np.zeros(int(cells.letters.values.max(initial=0)) + 1, np.int64)

    families = {TRIGRAMS: cells.trigrams, WORDS: cells.words, CODES: cells.codes}
    overlaps = {f: Overlaps(tokens, f, frequencies) for f, tokens in families.items()}
    is_filled, wholes, rarities = cells.wholes.lengths > 0, *np.zeros((2, len(cells.bags)))
    wholes = wholes.astype(np.int64)
    wholes[is_filled] = cells.wholes.values
    rarities[is_filled] = frequencies.weights(cells.wholes, WHOLES, by_column=True)
    may_swap = np.flatnonzero([kind == SHORT for kind in kinds])
    _swap_back(cells.letters, wholes, may_swap, mine, theirs, scratch, swapped)

    evidence = []
    nothing = np.zeros((2, len(left)))
    for place, (kind, a, b) in enumerate(zip(kinds, mine.T.copy(), theirs.T.copy(), strict=True)):
        both = is_filled[a] & is_filled[b]
        equal, trigrams, words = both & (wholes[a] == wholes[b]), nothing, nothing
        if kind == LONG or (place, "trigrams") not in unused:
            trigrams = overlaps[TRIGRAMS].of_cells(a, b)
        if (place, "words") not in unused:
            words = overlaps[WORDS].of_cells(a, b)
        if kind == LONG:
            near, codes = trigrams[COSINE] ** 2, overlaps[CODES].of_cells(a, b, rarest=True)
            own = [codes[CONTAINED], -codes[LONE_IN_BOTH] / scale * (1 - codes[CONTAINED])]
        elif kind == AMOUNT:
            sizes = np.sort(np.abs([cells.amounts[a], cells.amounts[b]]), axis=0)
            smaller, larger = np.clip(sizes, 0, 1e300)
            near, own = equal, [np.nan_to_num(smaller / np.maximum(larger, 1e-300)) ** 2]
        else:
            near = equal.astype(float)
            _compare_letters(cells.letters, a, b, scratch, near)
            near = np.maximum(
                2 * near - 1, _IN_ANOTHER_ORDER * (both & (cells.bags[a] == cells.bags[b]))
            )
            own = [near]
        rarity = np.minimum(np.minimum(rarities[a], rarities[b]) / _MOST_RARITY, 1)
        evidence += [-1.0 * both, trigrams[COSINE], words[CONTAINED], equal, near * rarity, *own]

    trigrams, words, codes = (
        overlaps[f].of_rows(left, right, rarest=f != TRIGRAMS) for f in families
    )
    evidence += [trigrams[COSINE], trigrams[CONTAINED]]
    evidence += [words[RAREST_SHARED] / scale, -words[LONE_IN_ONE] / scale]
    evidence += [codes[CONTAINED], codes[RAREST_SHARED] / scale, -swapped]
    if LONG in kinds:
        found, is_text = np.zeros((4, len(left))), np.array([kind != AMOUNT for kind in kinds])
        if any((width, name) not in unused for name in OF_LONG_ROWS):
            found = compare_tokens(cells, overlaps[CODES], overlaps[WORDS], is_text, left, right)
        inside, replaced, altered, word = found / scale
        # The more alike two rows are otherwise, the more a conflict is what tells them apart.
        evidence += [inside, -replaced, -altered * trigrams[COSINE], -word * trigrams[COSINE]]
    return np.array(evidence, np.float32).T


@inlined
def _likeness(letters: Ragged, one: int, other: int, masks: Array) -> float:
    """1 less the edits a letter, where exchanging two neighbours is one. 0 for an empty cell.

    Hyyrö's bit-parallel algorithm. `masks` has a 0 for each code point, before and after.
    """
    offsets, values = letters
    start, other_start = offsets[one], offsets[other]
    length = min(offsets[one + 1] - start, _EDITED_LETTERS)
    other_length = min(offsets[other + 1] - other_start, _EDITED_LETTERS)
    if length == 0 or other_length == 0:
        return 0.0
    for place in range(length):
        masks[np.uint64(values[np.uint64(start + place)])] |= 1 << place
    rises, falls, same, previous = -1, 0, 0, 0
    for index in range(other_start, other_start + other_length):
        equal = masks[np.uint64(values[np.uint64(index)])]
        exchanged = (~same & equal) << 1 & previous
        same = (wrapping_sum(equal & rises, rises) ^ rises) | equal | falls | exchanged
        gains, losses = (falls | ~(same | rises)) << 1 | 1, (same & rises) << 1
        rises, falls, previous = losses | ~(same | gains), gains & same, equal
    for place in range(length):
        masks[np.uint64(values[np.uint64(start + place)])] = 0
    used = (1 << length) - 1
    edits = other_length + popcount(rises & used) - popcount(falls & used)
    return float(1 - edits / max(length, other_length))


@kernel
def _compare_letters(
    letters: Ragged, left: Array, right: Array, masks: Array, found: Array
) -> None:
    """Of the pairs that are not yet known to be equal."""
    for pair in range(len(left)):
        if found[pair] < 1:
            found[pair] = _likeness(letters, left[pair], right[pair], masks)


@inlined
def _are_equal(letters: Ragged, wholes: Array, one: int, other: int) -> bool:
    return bool(wholes[one] == wholes[other] and letters.offsets[one] < letters.offsets[one + 1])


@kernel
def _swap_back(
    letters: Ragged,
    wholes: Array,
    may_swap: Array,
    mine: Array,
    theirs: Array,
    masks: Array,
    swapped: Array,
) -> None:
    """Exchange two of `theirs` if one is then equal to mine, and the other near or missing."""
    ends = letters.offsets
    for pair in range(len(mine)):
        for one in may_swap:
            a = mine[pair, one]
            for other in may_swap:
                d = theirs[pair, other]
                if one == other or not _are_equal(letters, wholes, a, d):
                    continue
                b, c = theirs[pair, one], mine[pair, other]
                if _are_equal(letters, wholes, a, b) or _are_equal(letters, wholes, c, d):
                    continue
                is_missing = ends[b] == ends[b + 1] or ends[c] == ends[c + 1]
                if is_missing or _likeness(letters, c, b, masks) > 0.6:
                    theirs[pair, one], theirs[pair, other], swapped[pair] = d, b, 1
