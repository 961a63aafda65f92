"""Find the numbers of JSON that a double would change, without a call for each number."""

import json
import math
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

# Stands for such a number in a decoded row.
BEYOND_DOUBLE = object()

# Programs print a double with up to 17 digits. So a number is in doubt only if it has more, has
# so many before its point that cents may be lost, or has an exponent near the end of the range.
_DOUBTFUL = "-?(?:{})".format(
    "|".join(
        [
            r"0\.0*[1-9]\d{17}",
            *(rf"[1-9]\d{{{whole - 1}}}\.\d{{{18 - whole}}}" for whole in range(1, 14)),
            r"\d{14,}[.eE]",
            r"[\d.]+[eE][-+]?\d{3}",
        ]
    )
)
_is_doubtful = re.compile(_DOUBTFUL).match


def doubtful_rows(texts: list[str]) -> Iterator[dict[str, Any]]:
    """Those of the objects that may have such a number, decoded."""
    found = pc.match_substring_regex(pa.array(texts, pa.large_string()), rf"[:,\[]\s*{_DOUBTFUL}")
    decode = json.JSONDecoder(parse_float=_fraction).decode
    return (decode(texts[place]) for place in pc.indices_nonzero(found).to_pylist())


def _fraction(text: str) -> object:
    number = float(text)
    return BEYOND_DOUBLE if _is_doubtful(text) and not _gives_back(number, text) else number


def _gives_back(number: float, text: str) -> bool:
    """As its shortest digits, or rounded to as many as were written, as printf does."""
    digits = text.lower().partition("e")[0].replace(".", "").strip("-0")
    if not number or math.isinf(number):
        return not digits
    return Decimal(text) in (Decimal(repr(number)), Decimal(f"{number:.{len(digits) - 1}e}"))
