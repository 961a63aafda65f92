"""Tell a file's encoding from its first bytes, or say that they do not tell."""

import codecs
import re
import string
from typing import NamedTuple

from nearjoin.read.faults import MalformedFileError
from nearjoin.read.text.head import Head

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # It starts like the mark of UTF-16.
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_TEXT = {
    b"\x1f\x8b": "this is gzip data. Add .gz to the file's name.",
    b"\x28\xb5\x2f\xfd": "this is zstd data. Add .zst to the file's name.",
    b"\xfd7zXZ": "this is xz data. Add .xz to the file's name.",
    b"PK\x03\x04": "this is a workbook or a zip archive. Name it .xlsx or .zip.",
    b"\xd0\xcf\x11\xe0": "this is an old or encrypted workbook. Name it .xls, or save it as CSV.",
}
_WESTERN = "cp1252"  # It reads printable Latin-1 too.
# The code pages that files are commonly saved in. Rare ones would only win by chance.
_LATIN_CODE_PAGES = [_WESTERN, "cp1250", "cp1254", "cp1257", "iso8859-2"]
_CODE_PAGES = [
    *_LATIN_CODE_PAGES,
    *(f"cp{number}" for number in (1251, 1253, 1255, 1256, 850, 866, 874, 932, 949)),
    *("big5", "euc_jis_2004", "gb18030", "koi8-r", "mac-roman"),
]
_WESTERN_IN_UTF8 = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]")
_LETTER = "A-Za-zÀ-ÖØ-öø-ÿŠšŽžŒœŸ"
# What other code pages look like when they are read as Windows-1252.
_GARBLED = re.compile(
    rf"(?=[^\0-\x7f]{{0,2}}[{_LETTER}](?<![A-Za-z]))[^\0-\x7f\xa0«»“”]{{3}}"
    rf"|[{_LETTER}][¡-¬¯¶\xb8¹³¼-¿ƒ†‡\u02c6‰\u201a„\u02dc\u2039\u203a][a-zß-ÿ]"
    r"|[a-z][À-ÖØ-ÞŠŽŒŸ](?![a-z])"
)
# And those of Macs and of DOS: a capital or a sign in the middle of a word.
_OUT_OF_PLACE = re.compile(r"(?<![A-Za-z][A-Z])(?<=[A-Za-z])[À-ÖØ-ÞŠŽŒŸ][a-z]|[a-z]§")
_WORDS_SAMPLED = 500
_CLEAR_LEAD = 1.2
_TURKISH_ALPHABET = {*string.printable, *"çğıöşüâîûÇĞİÖŞÜÂÎÛ"}


class Encoding(NamedTuple):
    name: str
    doubt: str | None = None


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by a byte-order mark or by the zero bytes of ASCII in UTF-16."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:256:2], head[1:256:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > max(len(high) / 4, 4 * low.count(0), 1):
            return encoding
    return None


def choose_encoding(head: Head, declared: str | None, flag: str) -> Encoding:
    """A byte-order mark overrules `declared`. Of the code pages, only the Western is assumed."""
    for signature, cause in _NOT_TEXT.items():
        if head.data.startswith(signature):
            raise MalformedFileError(1, cause)
    wide = _wide_encoding(head.data)
    if wide and (declared in {None, "utf-16"} or head.data.startswith(tuple(_MARKS))):
        return Encoding(wide)
    if declared is not None:
        return Encoding("utf-16-le" if declared == "utf-16" else declared)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head.data, final=head.is_whole_file)
    except UnicodeDecodeError as error:
        return _code_page(head.data, error.start, flag)
    return Encoding("utf-8")


def _code_page(head: bytes, first_invalid: int, flag: str) -> Encoding:
    as_utf8 = head.decode("utf-8", "ignore")
    valid = len(as_utf8) - len(as_utf8.encode("ascii", "ignore"))
    if valid > len(head) - len(as_utf8.encode()):
        return Encoding("utf-8")  # with stray bytes, which reading will locate
    words = [word for word in re.split(rb'[\s,;|"]+', head) if not word.isascii()]
    western = [word.decode(_WESTERN, "replace") for word in words[:_WORDS_SAMPLED]]
    garbled = sum(bool(_GARBLED.search(word)) or "\ufffd" in word for word in western)
    words = list(dict.fromkeys(words))[:_WORDS_SAMPLED]
    if garbled > len(western) / 5:
        likely = [name for name in _likelihoods(words, _CODE_PAGES) if name != _WESTERN]
        guesses = ", ".join(_reading(name, words[0]) for name in likely[:3] or [_WESTERN])
        cause = f"the text is not UTF-8, and its code page is uncertain ({guesses})"
        line = len(head[: first_invalid + 1].splitlines())
        raise MalformedFileError(line, f"{cause}. Name it with {flag}.")
    if _WESTERN_IN_UTF8.search(head):
        return Encoding("utf-8")  # A file that mixes the two has no right reading.
    return Encoding(_WESTERN, _doubt_about_western(words, flag))


def _doubt_about_western(words: list[bytes], flag: str) -> str | None:
    """Other Latin code pages give letters too. Proper names mislead chardet, so it only warns."""
    likelihoods = _likelihoods(words, _LATIN_CODE_PAGES)
    western = max((p for name, p in likelihoods.items() if not _differing(words, name)), default=0)
    rivals = [name for name, p in likelihoods.items() if p > _CLEAR_LEAD * western]
    # chardet takes a few Turkish words for Icelandic, which has many more accents.
    if set(b"".join(words).decode("cp1254", "replace")) <= _TURKISH_ALPHABET:
        rivals.insert(0, "cp1254")
    odd = [word for word in words if _OUT_OF_PLACE.search(word.decode(_WESTERN, "replace"))]
    if len(odd) > len(words) / 3:
        rivals[:0] = _likelihoods(words, ["mac-roman", "cp850"])
    for rival in rivals:
        if differing := _differing(words, rival):
            readings = ", ".join(_reading(name, differing[0]) for name in (_WESTERN, rival))
            return (
                f"it is read as windows-1252, but {rival} looks likelier ({readings}). "
                f"Say which it is with {flag}."
            )
    return None


def _differing(words: list[bytes], code_page: str) -> list[bytes]:
    return [w for w in words if w.decode(code_page, "replace") != w.decode(_WESTERN, "replace")]


def _likelihoods(words: list[bytes], code_pages: list[str]) -> dict[str, float]:
    """The likeliest first. chardet sees no ASCII words, as they would drown the evidence."""
    from chardet import detect_all

    sample = b" ".join(words)
    found = detect_all(sample, True, include_encodings=code_pages, compat_names=False)
    return {codecs.lookup(f["encoding"]).name: f["confidence"] for f in found if f["encoding"]}


def _reading(code_page: str, word: bytes) -> str:
    return f"{code_page} reads {word.decode(code_page, 'replace')[:20]!r}"
