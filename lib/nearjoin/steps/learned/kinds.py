"""What a column holds, as its values show, and one way to write its dates and its amounts."""

from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

SHORT, LONG, DATE, AMOUNT = ("short text", "long text", "date", "amount")

_LONG_CHARACTERS = 25
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ISO_DATE = r"^\d{4}-\d\d-\d\d$"
_AMOUNT = r"^[^\d\pL-]{0,3}(-?\d+(?:\.\d+)?)\D{0,4}$"


def kind_of(cells: pa.Array) -> str:
    cells = cells.filter(pc.not_equal(cells, ""))

    def share(texts: pa.Array, pattern: str) -> float:
        return float(pc.mean(pc.match_substring_regex(texts, pattern)).as_py() or 0)

    if (pc.mean(pc.utf8_length(cells)).as_py() or 0) >= _LONG_CHARACTERS:
        return LONG
    if share(_dates(cells), _ISO_DATE) >= 0.8:
        return DATE
    # Whole numbers are mostly codes, such as postcodes, of which a near one says little.
    amounts = _amounts(cells)
    is_amount = share(amounts, r"^-?[\d.]+$") >= 0.9 and share(cells, r"\d\.\d|[$€£¥]") >= 0.3
    return AMOUNT if is_amount else SHORT


def tidied(cells: pa.Array, kind: str) -> pa.Array:
    return _dates(cells) if kind == DATE else _amounts(cells) if kind == AMOUNT else cells


def amounts_of(cells: pa.Array) -> pa.Array:
    """Of tidied cells. Null where there is none."""
    is_number = pc.match_substring_regex(cells, r"^-?\d+(\.\d+)?$")
    return pc.if_else(is_number, cells, None).cast(pa.float64())


def _dates(cells: pa.Array) -> pa.Array:
    """As 2024-01-31. In 01/02/2024 the day is taken to come first; the other way is still near."""
    is_other = pc.and_not(pc.not_equal(cells, ""), pc.match_substring_regex(cells, _ISO_DATE))
    others = pc.utf8_lower(cells.filter(is_other))
    if not len(others):
        return cells
    has_names = pc.any(pc.match_substring_regex(others, "[a-z]{3}")).as_py()
    named = [(r"^([a-z]{3})[a-z.]* (\d\d?)[a-z]*,? ", r"\2 \1 ")]
    named += [(rf"{month}[a-z]*\.?", str(number + 1)) for number, month in enumerate(_MONTHS)]
    for pattern, replacement in chain(
        named if has_names else (),
        [
            (r"^((?:1[89]|20)\d\d)([01]\d)([0-3]\d)$", r"\1-\2-\3"),
            (r"^(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4})$", r"\3-\2-\1"),
            (r"^(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)$", r"\1-0\2-0\3"),
            (r"^(\d{4})-0?(\d\d)-0?(\d\d)$", r"\1-\2-\3"),
        ],
    ):
        others = pc.replace_substring_regex(others, pattern, replacement)
    return pc.replace_with_mask(cells, is_other, others)


def _amounts(cells: pa.Array) -> pa.Array:
    """Without a currency, marks for thousands, or zeros at the end of a fraction."""
    for pattern, replacement in (
        (r",(\d{3})\b", r"\1"),
        (_AMOUNT, r"\1"),
        (r"^(-?\d+)(?:\.0+|(\.\d*[1-9])0+)$", r"\1\2"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells
