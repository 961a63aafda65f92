"""How nearjoin compiles its loops.

Kernels never allocate: callers hand them NumPy arrays. So their machine code needs nothing of
Numba's, and a process that finds it in the cache does not import Numba, which takes longer than
a small job does. The decorators here therefore only mark functions, for `compiler` to find.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from nearjoin.jit.calling import Kernel
from nearjoin.jit.marks import METHOD_NAMES, Inlined, Intrinsic

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


class _LateModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(self._name), name)


# For the bodies of intrinsics, which run only while a kernel is compiled.
ir: Any = _LateModule("llvmlite.ir")
types: Any = _LateModule("numba.core.types")
cgutils: Any = _LateModule("numba.core.cgutils")


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls. It runs without the GIL, and is cached on disk.

    It takes arrays, numbers, and tuples of those, and gives a number, a tuple of them or None.
    """
    return cast(Function, Kernel(function))


def inlined(function: Function) -> Function:
    """Compile a step that kernels call. Its signed integer arguments arrive as 64 bits."""
    return cast(Function, Inlined(function))


def compiled_method(method: Function) -> Function:
    """Let kernels call this method of a NamedTuple.

    The call is resolved by the tuple's class when the kernel is compiled, so one kernel serves
    many measures and filters at no cost per call, and can still be cached. The method's name
    hides a field of that name in every NamedTuple that kernels use.
    """
    METHOD_NAMES.add(method.__name__)
    return inlined(method)


def intrinsic(typing: Callable[..., Any]) -> Any:
    """As `numba.extending.intrinsic`."""
    return Intrinsic(typing)


def integers(count: int) -> Array:
    """Room for `count` 64-bit integers, for a kernel to fill."""
    return np.empty(count, np.int64)


def aligned_zeros(shape: tuple[int, ...], kind: type[np.generic]) -> Array:
    """Starting on a cache line, as a vector that straddles two takes twice as long to load."""
    size = int(np.prod(shape)) * np.dtype(kind).itemsize
    room = np.zeros(size + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(kind).reshape(shape)


def offsets_of(lengths: Array) -> Array:
    """Where runs of these lengths start when laid end to end, and where the last one stops."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets
