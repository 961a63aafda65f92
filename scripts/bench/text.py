"""Tokens for the peers and the exact answer: nearjoin's definition, with none of its code."""

import unicodedata

import regex

_WORDLIKE = r"[\p{L}\p{M}\p{N}]"
_UNSPACED = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Bopomofo}\p{Yi}\p{Line_Break=Complex_Context}ー〆]"
_WORD = regex.compile(f"[{_WORDLIKE}--{_UNSPACED}]+|{_WORDLIKE}", regex.VERSION1)
_ASCII_WORDS = bytes(code if chr(code).isalnum() else ord(" ") for code in range(256)).lower()


def gram_length(tokens: str, unit: str) -> int:
    """The N of `char:N` or `word:N`, for a caller that handles only this unit."""
    kind, _, length = tokens.partition(":")
    if kind != unit:
        raise ValueError(f"expected {unit}:N, not {tokens!r}")
    return int(length)


def token_set(text: str | None, tokens: str) -> set[str]:
    if tokens.startswith("word:"):
        return word_grams(text, gram_length(tokens, "word"))
    return character_grams(text, gram_length(tokens, "char"))


def character_grams(text: str | None, length: int) -> set[str]:
    """Every run of `length` code points of the normalised text. A shorter text is one token."""
    normal = normalised(text)
    return {normal[start : start + length] for start in _starts(len(normal), length)}


def word_grams(text: str | None, length: int) -> set[str]:
    """Every run of `length` words. A shorter text is one token."""
    units = words(text or "")
    return {" ".join(units[start : start + length]) for start in _starts(len(units), length)}


def words(text: str) -> list[str]:
    """Runs of letters, marks and numbers; single characters in scripts without spaces."""
    if text.isascii():  # Peers are timed on this, and a table is far quicker than the pattern.
        return text.encode().translate(_ASCII_WORDS).decode().split()
    return _WORD.findall(_folded(text))


def normalised(text: str | None) -> str:
    return " ".join(_folded(text or "").split())


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _starts(units: int, length: int) -> range:
    return range(max(1, units - length + 1) if units else 0)
