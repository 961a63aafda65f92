"""What two rows have in common, column by column and as wholes. More always speaks for a match."""

from collections.abc import Sequence
from math import sqrt

import numpy as np

from nearjoin.jit import Array, inlined, integers, kernel
from nearjoin.records.ragged import Ragged
from nearjoin.steps.learned.cells import Cells
from nearjoin.steps.learned.frequencies import CODES, TRIGRAMS, WHOLES, WORDS, Frequencies
from nearjoin.steps.learned.kinds import AMOUNT, DATE, LONG, SHORT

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

_COSINE, _CONTAINED, _RAREST_SHARED, _LONE_IN_BOTH, _LONE_IN_ONE = range(5)
_EDITED_LETTERS = 40
# Such as a day and a month that are exchanged, or a surname that comes first.
_IN_ANOTHER_ORDER = 0.8
_MOST_RARITY = 10


def evidence_of(
    cells: Cells, kinds: Sequence[str], frequencies: Frequencies, left: Array, right: Array
) -> Array:
    """A row for each pair of the rows `left` and `right`, with a column for each of the names."""
    width, scale = len(kinds), np.log(max(frequencies.rows, 100))
    mine, theirs = (np.add.outer(width * rows, np.arange(width)) for rows in (left, right))
    swapped, scratch = np.zeros(len(left)), integers(3 * (_EDITED_LETTERS + 1))
    _swap_back(cells, np.array([kind == SHORT for kind in kinds]), mine, theirs, scratch, swapped)

    families = {TRIGRAMS: cells.trigrams, WORDS: cells.words, CODES: cells.codes}
    longest = int(np.diff(cells.trigrams.offsets[::width]).max(initial=0))
    slots = np.full((1 << (4 * longest + 4).bit_length(), 3), -1)

    def overlaps(family: int, weights: Array, starts: Array, others: Array, span: int) -> Array:
        found = np.zeros((5, len(starts)))
        slots[:, 0] = -1
        _overlap(families[family], weights, starts.copy(), others.copy(), span, slots, found)
        return found

    by_column = {
        f: frequencies.weights(tokens, f, by_column=True) for f, tokens in families.items()
    }
    is_filled, wholes, rarities = cells.wholes.lengths > 0, *np.zeros((2, len(cells.bags)))
    wholes = wholes.astype(np.int64)
    wholes[is_filled] = cells.wholes.values
    rarities[is_filled] = frequencies.weights(cells.wholes, WHOLES, by_column=True)

    evidence = []
    for kind, a, b in zip(kinds, mine.T, theirs.T, strict=True):
        both = is_filled[a] & is_filled[b]
        equal, trigrams = (
            both & (wholes[a] == wholes[b]),
            overlaps(TRIGRAMS, by_column[TRIGRAMS], a, b, 1),
        )
        if kind == LONG:
            near, codes = trigrams[_COSINE] ** 2, overlaps(CODES, by_column[CODES], a, b, 1)
            own = [codes[_CONTAINED], -codes[_LONE_IN_BOTH] / scale * (1 - codes[_CONTAINED])]
        elif kind == AMOUNT:
            sizes = np.sort(np.abs([cells.amounts[a], cells.amounts[b]]), axis=0)
            smaller, larger = np.clip(sizes, 0, 1e300)
            near, own = equal, [np.nan_to_num(smaller / np.maximum(larger, 1e-300)) ** 2]
        else:
            near = np.empty(len(a))
            _compare_letters(cells.letters, a.copy(), b.copy(), scratch, near)
            near = np.maximum(
                2 * near - 1, _IN_ANOTHER_ORDER * (both & (cells.bags[a] == cells.bags[b]))
            )
            own = [near]
        rarity = np.minimum(np.minimum(rarities[a], rarities[b]) / _MOST_RARITY, 1)
        words = overlaps(WORDS, by_column[WORDS], a, b, 1)[_CONTAINED]
        evidence += [-1.0 * both, trigrams[_COSINE], words, equal, near * rarity, *own]

    trigrams, words, codes = (
        overlaps(
            f, frequencies.weights(tokens, f, by_column=False), width * left, width * right, width
        )
        for f, tokens in families.items()
    )
    evidence += [trigrams[_COSINE], trigrams[_CONTAINED]]
    evidence += [words[_RAREST_SHARED] / scale, -words[_LONE_IN_ONE] / scale]
    evidence += [codes[_CONTAINED], codes[_RAREST_SHARED] / scale, -swapped]
    return np.array(evidence, np.float32).T


@kernel
def _overlap(
    tokens: Ragged, weights: Array, left: Array, right: Array, span: int, slots: Array, found: Array
) -> None:
    """Of the tokens in `span` cells of each of two rows. A slot has a pair, a token and a side."""
    for pair in range(len(left)):
        starts = tokens.offsets[left[pair]], tokens.offsets[right[pair]]
        stops = tokens.offsets[left[pair] + span], tokens.offsets[right[pair] + span]
        if starts[0] == stops[0] or starts[1] == stops[1]:
            continue
        mask, shared, mine, theirs = len(slots) - 1, 0.0, 0.0, 0.0
        rarest = lone_mine = lone_theirs = 0.0
        # The third pass finds which of the left tokens the second has not met.
        for turn in range(3):
            for index in range(starts[turn & 1], stops[turn & 1]):
                token, weight = tokens.values[index], weights[index]
                slot = token & mask
                while slots[slot, 0] == pair and slots[slot, 1] != token:
                    slot = (slot + 1) & mask
                if slots[slot, 0] != pair:
                    slots[slot, 0], slots[slot, 1], slots[slot, 2] = pair, token, turn
                    mine += weight * weight * (1 - turn)
                    theirs += weight * weight * turn
                    lone_theirs = max(lone_theirs, weight * turn)
                elif turn == 1 and slots[slot, 2] == 0:
                    slots[slot, 2] = 2
                    shared, theirs = shared + weight * weight, theirs + weight * weight
                    rarest = max(rarest, weight)
                elif turn == 2 and slots[slot, 2] == 0:
                    lone_mine = max(lone_mine, weight)
        found[_COSINE, pair] = min(shared / sqrt(mine * theirs), 1.0)
        found[_CONTAINED, pair] = min(shared / min(mine, theirs), 1.0)
        found[_RAREST_SHARED, pair] = rarest
        found[_LONE_IN_BOTH, pair] = min(lone_mine, lone_theirs)
        found[_LONE_IN_ONE, pair] = max(lone_mine, lone_theirs)


@inlined
def _likeness(letters: Ragged, one: int, other: int, rows: Array) -> float:
    """1 less the edits a letter, where exchanging two neighbours is one. 0 for an empty cell."""
    a = letters.values[letters.offsets[one] : letters.offsets[one + 1]][:_EDITED_LETTERS]
    b = letters.values[letters.offsets[other] : letters.offsets[other + 1]][:_EDITED_LETTERS]
    if len(a) == 0 or len(b) == 0:
        return 0.0
    longest, skipped = max(len(a), len(b)), 0
    while skipped < min(len(a), len(b)) and a[skipped] == b[skipped]:
        skipped += 1
    a, b = a[skipped:], b[skipped:]
    before, above, here = 0, _EDITED_LETTERS + 1, 2 * (_EDITED_LETTERS + 1)
    for j in range(len(b) + 1):
        rows[here + j] = j
    for i in range(1, len(a) + 1):
        before, above, here = above, here, before
        rows[here] = edits = i
        for j in range(1, len(b) + 1):
            edits = min(
                min(edits, rows[above + j]) + 1, rows[above + j - 1] + (a[i - 1] != b[j - 1])
            )
            if i > 1 and j > 1 and a[i - 1] == b[j - 2] and a[i - 2] == b[j - 1]:
                edits = min(edits, rows[before + j - 2] + 1)
            rows[here + j] = edits
    return float(1 - rows[here + len(b)] / longest)


@kernel
def _compare_letters(letters: Ragged, left: Array, right: Array, rows: Array, found: Array) -> None:
    for pair in range(len(left)):
        found[pair] = _likeness(letters, left[pair], right[pair], rows)


@inlined
def _are_equal(wholes: Ragged, one: int, other: int) -> bool:
    a, b = wholes.offsets[one], wholes.offsets[other]
    are_filled = a < wholes.offsets[one + 1] and b < wholes.offsets[other + 1]
    return bool(are_filled and wholes.values[a] == wholes.values[b])


@kernel
def _swap_back(
    cells: Cells, may_swap: Array, mine: Array, theirs: Array, rows: Array, swapped: Array
) -> None:
    """Exchange two of `theirs` if one is then equal to mine, and the other near or missing."""
    wholes, ends = cells.wholes, cells.letters.offsets
    for pair in range(len(mine)):
        for one in range(len(may_swap)):
            for other in range(len(may_swap) if may_swap[one] else 0):
                a, b, c, d = (
                    mine[pair, one],
                    theirs[pair, one],
                    mine[pair, other],
                    theirs[pair, other],
                )
                if one == other or not may_swap[other] or not _are_equal(wholes, a, d):
                    continue
                is_missing = ends[b] == ends[b + 1] or ends[c] == ends[c + 1]
                if not (_are_equal(wholes, a, b) or _are_equal(wholes, c, d)) and (
                    is_missing or _likeness(cells.letters, c, b, rows) > 0.6
                ):
                    theirs[pair, one], theirs[pair, other], swapped[pair] = d, b, 1
