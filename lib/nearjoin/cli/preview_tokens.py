"""A text's tokens, spelled out.

The kernels give only hashes, and loading them takes longer than a preview may. A test holds the two
to the same tokens.
"""

import re

from nearjoin.records.text_rules import (
    UNSPACED,
    collapse_spaces,
    fold_case,
    is_in_word,
    survives_collapsing,
)

_PLAIN_SPECIFICATION = re.compile(r"(char|word):[1-9][0-9]{0,2}|split:[^\\]+")


def checked_tokens(specification: str) -> str:
    """--tokens in its standard spelling, or InputError."""
    if _PLAIN_SPECIFICATION.fullmatch(specification):
        return specification
    from nearjoin.records.tokens import parse_tokens

    return str(parse_tokens(specification))


def spelled_tokens(text: str, specification: str) -> list[str]:
    """The distinct tokens, in the order of the text."""
    unit, _, argument = specification.partition(":")
    folded = fold_case(text)
    plain = collapse_spaces(folded)
    if unit == "split":
        separator = fold_case(argument)
        pieces = (plain if survives_collapsing(separator) else folded).split(separator)
        tokens = list(map(collapse_spaces, pieces))
    elif unit == "word":
        words = "".join(map(_spaced, plain)).split()
        tokens = [" ".join(words[span]) for span in _spans(len(words), int(argument))]
    else:
        tokens = [plain[span] for span in _spans(len(plain), int(argument))]
    return list(dict.fromkeys(filter(None, tokens)))


def _spans(units: int, length: int) -> list[slice]:
    return [slice(start, start + length) for start in range(max(units - length + 1, 1))]


def _spaced(character: str) -> str:
    if not is_in_word(character):
        return " "
    return f" {character} " if UNSPACED.match(character) else character
