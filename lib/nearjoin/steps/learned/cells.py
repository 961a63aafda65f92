"""The tokens of rows' cells. Cell number `row * columns + column` is one row of each Ragged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array, integers, kernel
from nearjoin.jit.bits import mix, wrapping_sum
from nearjoin.records.ignoring import Ignoring
from nearjoin.records.ragged import Ragged
from nearjoin.records.text import IN_WORD, OWN_WORD, normalise, traits_of
from nearjoin.steps.learned.kinds import AMOUNT, amounts_of, tidied

_HYPHEN, _SLASH, _POINT, _ZERO, _NINE = b"-/.09"


class Cells(NamedTuple):
    letters: Ragged  # code points, with no case, accents, spaces or punctuation
    trigrams: Ragged  # of those, with a mark for each end
    words: Ragged
    codes: Ragged  # words with a digit. Hyphens, slashes and points do not divide them
    wholes: Ragged  # one token for all the letters, unless there are none
    bags: Array  # a hash of the words in any order
    amounts: Array  # NaN but in a column of them
    word_spans: Array  # where each word starts and stops among the letters
    code_spans: Array


def cells_of(fields: pa.Array, kinds: Sequence[str]) -> Cells:
    """`fields` has a list of texts for each row."""
    return cells_from(*normal_form(fields, kinds))


def normal_form(fields: pa.Array, kinds: Sequence[str]) -> tuple[Ragged, Array]:
    """The code points and the amount of each cell."""
    texts, width = fields.flatten().cast(pa.string()), len(kinds)
    by_column = np.arange(len(texts)).reshape(-1, width).T
    columns = [tidied(texts.take(at), kind) for at, kind in zip(by_column, kinds, strict=True)]
    amounts = np.full(len(texts), np.nan)
    for places, cells, kind in zip(by_column, columns, kinds, strict=True):
        if kind == AMOUNT:
            amounts[places] = amounts_of(cells).to_numpy(zero_copy_only=False)
    by_row = np.arange(len(texts)).reshape(width, -1).T.ravel()
    return normalise(pa.concat_arrays(columns).take(by_row), Ignoring(True, False)), amounts


def cells_from(points: Ragged, amounts: Array) -> Cells:
    count, size = points.rows, len(points.values)
    letters = Ragged(integers(count + 1), np.empty(size, np.int32))
    words, codes, wholes = (Ragged(integers(count + 1), integers(size)) for _ in range(3))
    trigrams, bags = integers(size), integers(count)
    spans = np.empty((2, size, 2), np.int32)
    _divide(points, traits_of(points.values), letters, words, codes, bags, spans)
    _hash_letters(letters, trigrams, wholes)
    tokens = (letters, Ragged(letters.offsets, trigrams), words, codes, wholes)
    first, second, third, fourth, fifth = (Ragged(at, found[: at[-1]]) for at, found in tokens)
    return Cells(first, second, third, fourth, fifth, bags, amounts, *spans)


@kernel
def _divide(
    points: Ragged,
    traits: Array,
    letters: Ragged,
    words: Ragged,
    codes: Ragged,
    bags: Array,
    spans: Array,
) -> None:
    letter_count = word_count = code_count = 0
    letters.offsets[0] = words.offsets[0] = codes.offsets[0] = 0
    for cell in range(len(bags)):
        stop, word, code, has_digit, bags[cell] = points.offsets[cell + 1], 0, 0, False, 0
        word_start = code_start = letter_count
        for index in range(points.offsets[cell], stop + 1):
            point = points.values[index] if index < stop else 0
            in_word = traits[point] & IN_WORD != 0
            if in_word:
                letters.values[letter_count] = point
                letter_count += 1
                word, code = mix(word ^ point), mix(code ^ point)
                has_digit |= _ZERO <= point <= _NINE
            if word != 0 and (not in_word or traits[point] & OWN_WORD != 0):
                words.values[word_count] = word
                spans[0, word_count, 0], spans[0, word_count, 1] = word_start, letter_count
                word_start = letter_count
                bags[cell], word_count, word = wrapping_sum(bags[cell], word), word_count + 1, 0
            if not in_word and point != _HYPHEN and point != _SLASH and point != _POINT:  # noqa: PLR1714
                if has_digit:
                    codes.values[code_count] = code
                    spans[1, code_count, 0], spans[1, code_count, 1] = code_start, letter_count
                code_start = letter_count
                code_count, code, has_digit = code_count + has_digit, 0, False
        letters.offsets[cell + 1] = letter_count
        words.offsets[cell + 1], codes.offsets[cell + 1] = word_count, code_count


@kernel
def _hash_letters(letters: Ragged, trigrams: Array, wholes: Ragged) -> None:
    count = wholes.offsets[0] = 0
    for cell in range(len(letters.offsets) - 1):
        start, stop, whole, packed = letters.offsets[cell], letters.offsets[cell + 1], 0, 0
        for index in range(start, stop):
            packed = (packed & ((1 << 21) - 1)) << 21 | letters.values[index]
            following = letters.values[index + 1] if index + 1 < stop else 0
            trigrams[index] = mix(~(packed << 21 | following))
            whole = mix(whole ^ letters.values[index])
        if start < stop:
            wholes.values[count] = whole
            count += 1
        wholes.offsets[cell + 1] = count
