"""Sets as bytes, for the shuffle. Equal sets give equal bytes.

A row is its count of rare tokens, those tokens in 8 bytes each, and then the gaps between its
frequent tokens. Counts and gaps take 7 bits a byte, so a frequent token mostly costs one byte.
Each rare token may be followed by a number, its note.
"""

import numpy as np

from nearjoin.jit import Array, inlined, integers, kernel
from nearjoin.jit.bits import load_word, popcount, store_word
from nearjoin.jit.grouping import number_keys
from nearjoin.records.ragged import Ragged

_SHORT_NAMES = 1 << 16
_HIGH_BITS = 0x8080808080808080 - (1 << 64)


def pack_sets(sets: Ragged, first_ranked: int, notes: Array | None = None) -> Ragged:
    """`notes` has a number for every token. Those of the rare tokens are stored."""
    room = np.empty((8 if notes is None else 17) * len(sets.values) + 5 * sets.rows, np.uint8)
    packed = Ragged(integers(sets.rows + 1), room)
    _pack(sets, first_ranked, integers(0) if notes is None else notes, packed)
    return Ragged(packed.offsets, packed.values[: packed.offsets[-1]])


def unpack_sets(packed: Ragged, first_ranked: int, *, noted: bool = False) -> tuple[Ragged, Array]:
    """The sets and their notes, which are 0 for frequent tokens."""
    most = len(packed.values) - 7 * _list_rare(packed, integers(0))
    sets = Ragged(integers(packed.rows + 1), integers(most))
    notes = np.zeros(most * noted, np.int64)
    _unpack(packed, first_ranked, integers(0), sets, notes)
    return Ragged(sets.offsets, sets.values[: sets.offsets[-1]]), notes[: sets.offsets[-1]]


def unpack_renamed(packed: Ragged, frequent: int) -> Ragged | None:
    """The sets with their tokens renamed to 16 bits, in the same order, if they are so few."""
    count = _list_rare(packed, integers(0))
    if 16 * count > len(packed.values):  # Mostly rare tokens, which are not worth counting.
        return None
    _list_rare(packed, rare := integers(count))
    numbers, table = number_keys(rare)
    first_ranked = _SHORT_NAMES - frequent
    if len(table.keys) > first_ranked:
        return None
    names = first_ranked - len(table.keys) + np.argsort(np.argsort(table.keys))
    sets = Ragged(integers(packed.rows + 1), np.empty(len(packed.values) - 7 * count, np.uint16))
    _unpack(packed, first_ranked, names[numbers], sets, integers(0))
    return Ragged(sets.offsets, sets.values[: sets.offsets[-1]])


def sizes_of_packed(packed: Ragged) -> Array:
    """Of sets without notes."""
    sizes = integers(packed.rows)
    _count_tokens(packed, sizes)
    return sizes


@inlined
def write_number(target: Array, end: int, number: int) -> int:
    while number >= 128:
        target[end] = (number & 127) | 128
        number >>= 7
        end += 1
    target[end] = number
    return end + 1


@inlined
def read_number(source: Array, place: int) -> tuple[int, int]:
    number = shift = 0
    while True:
        byte = int(np.int64(source[place]))
        number |= (byte & 127) << shift
        shift += 7
        place += 1
        if byte < 128:
            return number, place


@kernel
def _pack(sets: Ragged, first_ranked: int, notes: Array, packed: Ragged) -> None:
    end = packed.offsets[0] = 0
    for row in range(len(sets.offsets) - 1):
        tokens = sets.values[sets.offsets[row] : sets.offsets[row + 1]]
        rare = 0
        while rare < len(tokens) and tokens[rare] < first_ranked:
            rare += 1
        end = write_number(packed.values, end, rare)
        for index in range(rare):
            store_word(packed.values, end, tokens[index])
            end += 8
            if len(notes):
                end = write_number(packed.values, end, notes[sets.offsets[row] + index])
        previous = first_ranked
        for index in range(rare, len(tokens)):
            end = write_number(packed.values, end, tokens[index] - previous)
            previous = tokens[index]
        packed.offsets[row + 1] = end


@kernel
def _list_rare(packed: Ragged, tokens: Array) -> int:
    """Count the rare tokens. Those of sets without notes go to `tokens`, if it has room."""
    count = 0
    for row in range(len(packed.offsets) - 1):
        rare, place = read_number(packed.values, packed.offsets[row])
        for index in range(rare if len(tokens) else 0):
            tokens[count + index] = load_word(packed.values, place + 8 * index)
        count += rare
    return count


@kernel
def _count_tokens(packed: Ragged, sizes: Array) -> None:
    for row in range(len(sizes)):
        size, place = read_number(packed.values, packed.offsets[row])
        place, stop = place + 8 * size, packed.offsets[row + 1]
        while place + 8 <= stop:
            size, place = size + popcount(~load_word(packed.values, place) & _HIGH_BITS), place + 8
        for rest in range(place, stop):
            size += packed.values[rest] < 128
        sizes[row] = size


@kernel
def _unpack(packed: Ragged, first_ranked: int, names: Array, sets: Ragged, notes: Array) -> None:
    """`names` is empty, or has a new name for each of the rare tokens in turn."""
    end = named = sets.offsets[0] = 0
    for row in range(len(packed.offsets) - 1):
        rare, place = read_number(packed.values, packed.offsets[row])
        for _ in range(rare):
            sets.values[end] = names[named] if len(names) else load_word(packed.values, place)
            place, named = place + 8, named + 1
            if len(notes):
                notes[end], place = read_number(packed.values, place)
            end += 1
        token = first_ranked
        # A byte at a time and with no branch on it, as the gaps' lengths follow no pattern.
        shift = 0
        for byte in packed.values[place : packed.offsets[row + 1]]:
            token += (byte & 127) << shift
            sets.values[np.uint64(end)] = token
            end, shift = end + (byte < 128), (shift + 7) * (byte >> 7)
        sets.offsets[row + 1] = end
