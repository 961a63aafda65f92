"""Tell a file's encoding from its first bytes, or say that they do not tell."""

import codecs
import re

from nearjoin.io.readers.faults import MalformedFileError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # It starts like the mark of UTF-16.
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_TEXT = {
    b"\x1f\x8b": "this is gzip data. Add .gz to the file's name.",
    b"PK\x03\x04": "this is a workbook or a zip archive. Name it .xlsx, or unpack it.",
    b"\xd0\xcf\x11\xe0": "this is an old or encrypted workbook. Save it as .xlsx or CSV.",
}
_WESTERN = "cp1252"  # It reads printable Latin-1 too.
# The code pages that files are commonly saved in. Rare ones would only win by chance.
_CODE_PAGES = [
    *(f"cp{number}" for number in (*range(1250, 1258), 850, 866, 874, 932, 949)),
    *("big5", "euc_jp", "gb18030", "iso8859_2", "koi8_r", "mac_roman"),
]
_WESTERN_IN_UTF8 = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]")
_LETTER = "A-Za-zÀ-ÖØ-öø-ÿŠšŽžŒœŸ"
# What other code pages look like when they are read as Windows-1252.
_GARBLED = re.compile(
    rf"(?=[^\0-\x7f]{{0,2}}[{_LETTER}](?<![A-Za-z]))[^\0-\x7f\xa0«»“”]{{3}}"
    rf"|[{_LETTER}][¡-¬¯¶\xb8¹³¼-¿ƒ†‡\u02c6‰\u201a„\u02dc\u2039\u203a][a-zß-ÿ]"
    r"|[a-z][À-ÖØ-ÞŠŽŒŸ](?![a-z])"
)
_WORDS_SAMPLED, _WORDS_FOR_STATISTICS = 500, 20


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


def choose_encoding(head: bytes, is_whole: bool, declared: str | None, flag: str) -> str:
    """A byte-order mark overrules `declared`. Of the code pages, only the Western is assumed."""
    for signature, cause in _NOT_TEXT.items():
        if head.startswith(signature):
            raise MalformedFileError(1, cause)
    wide = _wide_encoding(head)
    if wide and (declared in {None, "utf-16"} or head.startswith(tuple(_MARKS))):
        return wide
    if declared is not None:
        return "utf-16-le" if declared == "utf-16" else declared
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=is_whole)
    except UnicodeDecodeError as error:
        return _code_page(head, error.start, flag)
    return "utf-8"


def _code_page(head: bytes, first_invalid: int, flag: str) -> str:
    from charset_normalizer import from_bytes

    as_utf8 = head.decode("utf-8", "ignore")
    valid = len(as_utf8) - len(as_utf8.encode("ascii", "ignore"))
    if valid > len(head) - len(as_utf8.encode()):
        return "utf-8"  # with stray bytes, which reading will locate
    words = [word for word in re.split(rb'[\s,;|"]+', head) if not word.isascii()][:_WORDS_SAMPLED]
    western = [word.decode(_WESTERN, "replace") for word in words]
    garbled = sum(bool(_GARBLED.search(word)) or "\ufffd" in word for word in western)
    lines = b"\n".join(line for line in head.splitlines() if not line.isascii())
    matches = from_bytes(lines, cp_isolation=_CODE_PAGES, preemptive_behaviour=False)
    fitting = [name for match in matches for name in match.could_be_from_charset]
    ruled_out = len(words) >= _WORDS_FOR_STATISTICS and fitting and _WESTERN not in fitting
    if garbled <= len(words) / 5 and not ruled_out:
        # A file that mixes the two has no right reading.
        return "utf-8" if _WESTERN_IN_UTF8.search(head) else _WESTERN
    if garbled > len(words) / 2:  # Another script, which the ASCII around it would drown.
        matches = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES) or matches
    guesses = ", ".join(
        f"{name} reads {words[0].decode(name, 'replace')[:20]!r}"
        for name in [match.encoding for match in matches if match.encoding != _WESTERN][:3]
        or [_WESTERN]
    )
    raise MalformedFileError(
        len(head[: first_invalid + 1].splitlines()),
        f"the text is not UTF-8, and its code page is uncertain ({guesses}). Name it with {flag}.",
    )
