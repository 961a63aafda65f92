"""Calling a kernel: its arguments go to the machine code as one row of 64-bit words.

A number takes one word, and an array its address, its shape and its strides. The code writes its
result over the first words.
"""

import ctypes
import struct
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from nearjoin.jit import disk_cache
from nearjoin.jit.machine_code import MOST_RESULTS, MachineCode, load
from nearjoin.jit.marks import Inlined

# Numba's statuses for a value and for None. Any other stands for an exception.
_RETURNED = (0, -2)
_lock = threading.RLock()


class Kernel(Inlined):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._loaded: dict[Any, Callable[[list[Any]], Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        words: list[Any] = []
        kinds = _flatten(arguments, words)
        return (self._loaded.get(kinds) or self._load(kinds))(words)

    def _load(self, kinds: Any) -> Callable[[list[Any]], Any]:
        with _lock:
            if kinds not in self._loaded:
                code = disk_cache.read(self.function, kinds)
                if code is None:
                    from nearjoin.jit.compiler import compile_kernel

                    code = compile_kernel(self, kinds)
                    disk_cache.write(self.function, kinds, code)
                self._loaded[kinds] = _caller(code, self.function.__qualname__)
        return self._loaded[kinds]


def _flatten(values: tuple[Any, ...], words: list[Any]) -> tuple[Any, ...]:
    """Add the values' words, and give their kinds after the class of the tuple.

    The kind of a number is its letter in `struct`, and of an array (element, dimensions, layout,
    whether it is read-only).
    """
    kinds: list[Any] = [type(values)]
    for value in values:
        if isinstance(value, np.ndarray):
            flags = value.flags
            layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
            kinds.append((value.dtype.str, value.ndim, layout, not flags.writeable))
            words += (value.ctypes.data, *value.shape, *value.strides)
        elif isinstance(value, tuple):
            kinds.append(_flatten(value, words))
        else:
            kinds.append(_letter_of(value))
            words.append(value)
    return tuple(kinds)


def _letter_of(number: Any) -> str:
    if isinstance(number, bool | np.bool_):
        return "?"
    if isinstance(number, int | np.integer):
        return "q"
    if isinstance(number, float | np.floating):
        return "d"
    raise TypeError(f"A kernel cannot take a {type(number).__name__}.")


def _caller(code: MachineCode, name: str) -> Callable[[list[Any]], Any]:
    entry = load(code)
    given, results = (
        struct.Struct("=" + letters.replace("?", "?7x")) for letters in (code.takes, code.gives)
    )
    # The last word is for where Numba describes an exception.
    room = ctypes.c_int64 * (max(len(code.takes), MOST_RESULTS) + 1)

    def call(words: list[Any]) -> Any:
        row = room()
        given.pack_into(row, 0, *words)
        spare = ctypes.byref(row, 8 * (len(row) - 1))
        if entry(spare, spare, row) not in _RETURNED:
            raise RuntimeError(f"The kernel {name} failed.")
        values = results.unpack_from(row)
        return values if len(values) > 1 else values[0] if values else None

    return call
