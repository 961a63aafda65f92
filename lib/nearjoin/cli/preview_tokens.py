"""A text's tokens, spelled out. The kernels give only hashes; a test holds the two to one set."""

from typing import Any

import pyarrow as pa

from nearjoin.records.text import as_utf8, normalise
from nearjoin.records.text_rules import UNSPACED, collapse_spaces, fold_case, is_in_word
from nearjoin.records.tokens import SplitText, WordShingles


def normalised(text: str, ignore: Any, separator: str = "") -> str:
    return as_utf8(normalise(pa.array([text]), ignore, separator)).values.tobytes().decode()


def spelled_tokens(text: str, tokeniser: Any) -> list[str]:
    """The distinct tokens, in the order of the text."""
    separator = fold_case(tokeniser.separator) if isinstance(tokeniser, SplitText) else ""
    plain = normalised(text, tokeniser.ignore, separator)
    if separator:
        tokens = list(map(collapse_spaces, plain.split(separator)))
    elif isinstance(tokeniser, WordShingles):
        words = "".join(map(_spaced, plain)).split()
        tokens = [" ".join(words[span]) for span in _spans(len(words), tokeniser.length)]
    else:
        tokens = [plain[span] for span in _spans(len(plain), tokeniser.length)]
    return list(dict.fromkeys(filter(None, tokens)))


def _spans(units: int, length: int) -> list[slice]:
    return [slice(start, start + length) for start in range(max(units - length + 1, 1))]


def _spaced(character: str) -> str:
    if not is_in_word(character):
        return " "
    return f" {character} " if UNSPACED.match(character) else character
