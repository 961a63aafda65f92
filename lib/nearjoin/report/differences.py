"""Two values as pieces of text, with those marked that the other value lacks."""

import re
from difflib import SequenceMatcher
from itertools import groupby
from operator import eq
from typing import Any, NamedTuple

from nearjoin.records.text_rules import fold_case
from nearjoin.report.excerpts import Excerpt

_WORDS = re.compile(r"\w+|\s+|.", re.DOTALL)
_LONGEST_SPELLED = 80
_CONTEXT = 60
_UNITS = {"text": "characters", "set": "elements", "bits": "hex digits", "vector": "numbers"}


class Piece(NamedTuple):
    text: str
    role: str = "same"  # or "differs", or "note" for words that are not the user's


Pieces = list[Piece]


def side_by_side(kind: str, left: Excerpt, right: Excerpt) -> tuple[Pieces, Pieces]:
    compare = {"text": _texts, "set": _sets, "bits": _bits, "vector": _vectors}[kind]
    if left.value is None or right.value is None:
        return alone(kind, left), alone(kind, right)
    ours, theirs = compare(left, right)
    return _finished(ours, left, kind), _finished(theirs, right, kind)


def alone(kind: str, excerpt: Excerpt) -> Pieces:
    if excerpt.value is None:
        return [Piece("null", "note")]
    return side_by_side(kind, excerpt, excerpt)[0]


def _finished(pieces: Pieces, excerpt: Excerpt, kind: str) -> Pieces:
    runs = groupby((piece for piece in pieces if piece.text), key=lambda piece: piece.role)
    merged = [Piece("".join(piece.text for piece in run), role) for role, run in runs]
    if kind == "text":
        merged = [part for piece in merged for part in _folded(piece)]
    if _is_cut(excerpt):
        note = f" … the first {len(excerpt.value):,} of {excerpt.length:,} {_UNITS[kind]}"
        merged.append(Piece(note, "note"))
    return merged


def _is_cut(excerpt: Excerpt) -> bool:
    return excerpt.length > len(excerpt.value)


def _folded(piece: Piece) -> Pieces:
    hidden = len(piece.text) - 2 * _CONTEXT
    if piece.role != "same" or hidden < _CONTEXT:
        return [piece]
    note = Piece(f" … {hidden:,} characters … ", "note")
    return [Piece(piece.text[:_CONTEXT]), note, Piece(piece.text[-_CONTEXT:])]


def _texts(left: Excerpt, right: Excerpt) -> tuple[Pieces, Pieces]:
    """Word by word, and letter by letter where words differ only a little."""
    blocks = []
    for is_same, ours, theirs in _aligned(_WORDS.findall(left.value), _WORDS.findall(right.value)):
        if not is_same and max(len(ours), len(theirs)) <= _LONGEST_SPELLED:
            letters = _aligned(list(ours), list(theirs))
            # Single letters in common are mostly chance.
            shared = sum(len(text) for same, text, _ in letters if same and len(text) > 1)
            if 4 * shared > len(ours) + len(theirs):
                blocks += letters
                continue
        blocks.append((is_same, ours, theirs))
    roles = ["same" if block[0] else "differs" for block in blocks]
    # What follows the last common stretch may have its partner beyond the other's cut.
    ends = [
        [*roles[:-1], "same"] if _is_cut(other) and "same" in roles else roles
        for other in (right, left)
    ]
    return (
        [Piece(block[1], role) for block, role in zip(blocks, ends[0], strict=True)],
        [Piece(block[2], role) for block, role in zip(blocks, ends[1], strict=True)],
    )


def _aligned(left: list[str], right: list[str]) -> list[tuple[bool, str, str]]:
    keys = [[_as_compared(unit) for unit in side] for side in (left, right)]
    return [
        (change == "equal", "".join(left[start:stop]), "".join(right[other_start:other_stop]))
        for change, start, stop, other_start, other_stop in SequenceMatcher(
            None, keys[0], keys[1]
        ).get_opcodes()
    ]


def _as_compared(unit: str) -> str:
    return " " if unit.isspace() else fold_case(unit)


def _sets(left: Excerpt, right: Excerpt) -> tuple[Pieces, Pieces]:
    def marked(own: Excerpt, other: Excerpt) -> Pieces:
        def is_lacking(element: Any) -> bool:
            # Elements are in order, so one beyond the other's cut may well be in it.
            is_known = not _is_cut(other) or element < other.value[-1]
            return is_known and element not in other.value

        return _listed([(str(each), is_lacking(each)) for each in own.value], ", ")

    return marked(left, right), marked(right, left)


def _bits(left: Excerpt, right: Excerpt) -> tuple[Pieces, Pieces]:
    def marked(own: str, other: str) -> Pieces:
        runs, start, pieces = groupby(map(eq, own, other.ljust(len(own)))), 0, []
        for is_same, run in runs:
            stop = start + len([*run])
            pieces.append(Piece(own[start:stop], "same" if is_same else "differs"))
            start = stop
        return pieces

    return marked(left.value, right.value), marked(right.value, left.value)


def _vectors(left: Excerpt, right: Excerpt) -> tuple[Pieces, Pieces]:
    """Nearly all numbers differ, so only the quarter that differ most are marked."""
    gaps = [abs((a or 0) - (b or 0)) for a, b in zip(left.value, right.value, strict=False)]
    widest = sorted(range(len(gaps)), key=lambda place: -gaps[place])[: (len(gaps) + 3) // 4]

    def marked(numbers: list[float | None]) -> Pieces:
        texts = ("null" if number is None else f"{number:.4g}" for number in numbers)
        return _listed(
            [(text, place in widest and gaps[place] > 0) for place, text in enumerate(texts)], ", "
        )

    return marked(left.value), marked(right.value)


def _listed(entries: list[tuple[str, bool]], separator: str) -> Pieces:
    pieces = []
    for text, differs in entries:
        pieces += [Piece(text, "differs" if differs else "same"), Piece(separator)]
    return pieces[:-1]
