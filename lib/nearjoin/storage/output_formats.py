"""The data source that --format names."""

import re
from difflib import get_close_matches

from nearjoin.errors import InputError, suggest

# nearjoin writes these as plain files.
FILE_FORMATS = ("parquet", "csv", "json", "xlsx")
DELTA = "delta"
# Any other is a data source of Spark.
LOCAL_FORMATS = (*FILE_FORMATS, DELTA)


def parse_format(typed: str | None) -> str:
    """Only Spark knows all its sources, but a slip of the finger need not wait for it."""
    name = "parquet" if typed is None else typed
    name = name if "." in name else name.lower()  # The name of a class keeps its case.
    is_slip = name not in LOCAL_FORMATS and get_close_matches(name, LOCAL_FORMATS, cutoff=0.75)
    if is_slip or not re.fullmatch(r"[\w.-]+", name):
        raise InputError(f"--format {typed!r} is unknown. {suggest(name, LOCAL_FORMATS)}")
    return name
