"""Folders named column=value, as partitioned data sets have them."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

from nearjoin.storage.locations import display_name

NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def partition_values(file: str, roots: Sequence[str], name: str = r"\w+") -> dict[str, str | None]:
    """What the folders between a root and a file's URI say of its rows.

    `name` is the pattern of a column's name.
    """
    path = display_name(file)
    for root in roots:
        plain = re.sub(r"^file:/+", "/", re.sub(r"\\(.)", r"\1", root)).rstrip("/")
        if path.startswith(f"{plain}/"):
            named = re.findall(rf"/({name})=([^/]*)(?=/)", path.removeprefix(plain), re.ASCII)
            return {
                unquote(key): None if text == NULL_PARTITION else unquote(text)
                for key, text in named
            }
    return {}
