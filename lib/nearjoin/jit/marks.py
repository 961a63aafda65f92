"""The functions that kernels call, as they stand until a kernel is compiled."""

from collections.abc import Callable
from typing import Any

METHOD_NAMES: set[str] = set()


class Marked:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__module__, self.__doc__ = function.__module__, function.__doc__

    def __reduce__(self) -> str:
        return self.function.__qualname__


class Inlined(Marked):
    """Python code, which is compiled into each kernel that calls it."""


class Intrinsic(Marked):
    """A function that emits LLVM's instructions."""
