"""Where two rows of long text contradict each other, as two sizes or colours of a product do.

That one row says more than the other is usual for a match. That each has a code or a word which
the other lacks is not. A token is sought among the other row's letters, so spaces and punctuation
do not matter: `DSC-W150` is in `dsc w150b`.
"""

from typing import NamedTuple

import numpy as np

from nearjoin.jit import Array, inlined, integers, kernel
from nearjoin.records.ragged import Ragged
from nearjoin.steps.learned.cells import Cells
from nearjoin.steps.learned.overlaps import Overlaps

# Shorter runs of letters turn up by chance, so such a token must be a whole one of the other row.
_FEWEST_LETTERS = 3


class _Tokens(NamedTuple):
    numbers: Ragged  # by cell
    spans: Array  # of each, among the letters
    weights: Array  # by number
    marks: Array  # by number: the last row that was seen to have it
    is_compared: Array  # by column


def compare_tokens(
    cells: Cells, codes: Overlaps, words: Overlaps, is_compared: Array, left: Array, right: Array
) -> Array:
    """For each pair of rows, four weights, each that of the rarest such token:

    - a code of over three letters that the other row holds;
    - the commoner of two codes, one in each row, that the other row lacks;
    - the same, for two codes that are at least half alike at their start and end;
    - the commoner of two words that the other row lacks, even with a typing error.
    """
    of_codes, of_words = (
        _Tokens(each.tokens, spans, each.by_row, np.full(len(each.by_row), -1), is_compared)
        for each, spans in ((codes, cells.code_spans), (words, cells.word_spans))
    )
    found = np.zeros((4, len(left)))
    most = int(np.diff(cells.codes.offsets[:: len(is_compared)]).max(initial=0))
    _compare(cells.letters, of_codes, of_words, left, right, integers(2 * most), found)
    return found


@kernel
def _compare(
    letters: Ragged,
    codes: _Tokens,
    words: _Tokens,
    left: Array,
    right: Array,
    lone: Array,
    found: Array,
) -> None:
    for pair in range(len(left)):
        a, b = left[pair], right[pair]
        middle, held = _list_lone_codes(letters, codes, a, b, lone, 0)
        end, also_held = _list_lone_codes(letters, codes, b, a, lone, middle)
        found[0, pair] = max(held, also_held)
        for mine in lone[:middle]:
            for theirs in lone[middle:end]:
                weight = min(_weight(codes, mine), _weight(codes, theirs))
                found[1, pair] = max(found[1, pair], weight)
                if weight > found[2, pair] and _are_alike(letters, codes, mine, theirs):
                    found[2, pair] = weight
        weight = _rarest_lone_word(letters, words, a, b, np.inf)
        found[3, pair] = _rarest_lone_word(letters, words, b, a, weight)


@inlined
def _list_lone_codes(
    letters: Ragged, codes: _Tokens, row: int, other: int, lone: Array, end: int
) -> tuple[int, float]:
    """Add the row's codes that the other lacks. Gives their end, and the rarest that it holds."""
    width, offsets, held = len(codes.is_compared), codes.numbers.offsets, 0.0
    _mark(codes, other)
    for column in range(width):
        if codes.is_compared[column]:
            for index in range(offsets[row * width + column], offsets[row * width + column + 1]):
                start, stop = codes.spans[index, 0], codes.spans[index, 1]
                is_marked = codes.marks[codes.numbers.values[index]] == other
                if not (is_marked or _holds(letters, other * width, width, start, stop)):
                    lone[end], end = index, end + 1
                elif stop - start > _FEWEST_LETTERS:
                    held = max(held, _weight(codes, index))
    return end, held


@inlined
def _rarest_lone_word(letters: Ragged, words: _Tokens, row: int, other: int, most: float) -> float:
    """One typing error leaves half of a word as it was, so a row that holds a half has the word."""
    width, offsets, rarest = len(words.is_compared), words.numbers.offsets, 0.0
    _mark(words, other)
    for column in range(width):
        if words.is_compared[column]:
            for index in range(offsets[row * width + column], offsets[row * width + column + 1]):
                weight = min(_weight(words, index), most)
                if weight <= rarest or words.marks[words.numbers.values[index]] == other:
                    continue
                start, stop = words.spans[index, 0], words.spans[index, 1]
                middle = (start + stop) // 2 if stop - start >= 2 * _FEWEST_LETTERS else stop
                if not (
                    _holds(letters, other * width, width, start, middle)
                    or _holds(letters, other * width, width, middle, stop)
                ):
                    rarest = weight
    return rarest


@inlined
def _mark(tokens: _Tokens, row: int) -> None:
    width, (offsets, numbers) = len(tokens.is_compared), tokens.numbers
    for index in range(offsets[row * width], offsets[(row + 1) * width]):
        tokens.marks[numbers[index]] = row


@inlined
def _weight(tokens: _Tokens, index: int) -> float:
    return float(tokens.weights[tokens.numbers.values[index]])


@inlined
def _holds(letters: Ragged, first_cell: int, width: int, start: int, stop: int) -> bool:
    """Whether a row's letters hold the run from `start` to `stop`."""
    offsets, values = letters
    length = stop - start
    if length < _FEWEST_LETTERS:
        return False
    first, second = values[start], values[start + 1]
    for place in range(offsets[first_cell], offsets[first_cell + width] - length + 1):
        if (values[np.uint64(place)] == first) & (values[np.uint64(place + 1)] == second):
            same = 2
            while same < length and values[place + same] == values[start + same]:
                same += 1
            if same == length:
                return True
    return False


@inlined
def _are_alike(letters: Ragged, codes: _Tokens, one: int, other: int) -> bool:
    values, spans, head, tail = letters.values, codes.spans, 0, 0
    length, other_length = spans[one, 1] - spans[one, 0], spans[other, 1] - spans[other, 0]
    most = min(length, other_length)
    while head < most and values[spans[one, 0] + head] == values[spans[other, 0] + head]:
        head += 1
    while head + tail < most and (
        values[spans[one, 1] - 1 - tail] == values[spans[other, 1] - 1 - tail]
    ):
        tail += 1
    return bool(2 * (head + tail) >= max(length, other_length))
