"""Exact similarity joins, in this process or on Apache Spark.

Only the names in `__all__` are public. Every submodule is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nearjoin.errors import InputError

if TYPE_CHECKING:
    from nearjoin.api import DedupResult, LinkResult, dedup, explain, join, link

__all__ = ["DedupResult", "InputError", "LinkResult", "dedup", "explain", "join", "link"]


def __getattr__(name: str) -> Any:
    # On demand, so that `nearjoin --help` does not wait for Arrow and Numba.
    if name in __all__:
        return getattr(import_module("nearjoin.api"), name)
    raise AttributeError(f"module 'nearjoin' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
