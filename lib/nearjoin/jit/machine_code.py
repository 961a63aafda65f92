"""A compiled kernel as an object file, and its loading into this process."""

import ctypes
import os
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

MOST_RESULTS = 8
# Numba's convention: where the result goes, where an exception goes, and then the arguments.
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 3)


class MachineCode(NamedTuple):
    image: bytes
    entry: str  # the only symbol that it defines for others, and unique to this code
    needs: tuple[str, ...]  # the symbols that it calls
    takes: str  # the letter in `struct` of each word
    gives: str
    holds_addresses: bool  # of this process, so that it is of no use in another


def load(code: MachineCode) -> Callable[..., int]:
    """Not for two threads at once."""
    llvm, engine = _llvm(), _engine()
    if not all(map(_is_known, code.needs)):
        import_module("numba.core.registry").cpu_target.target_context.refresh()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.image))
    return _ENTRY(engine.get_function_address(code.entry))


@cache
def target() -> tuple[Any, ...]:
    """All that decides the code besides its source: the processor, and Numba's settings."""
    llvm, settings = _llvm(), sorted(os.environ.items())
    return (
        llvm.get_process_triple(),
        llvm.get_host_cpu_name(),
        _host_features(),
        [each for each in settings if each[0].startswith("NUMBA_") and "CACHE" not in each[0]],
    )


def _host_features() -> str:
    try:
        return str(_llvm().get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on every system.
        return ""


def _is_known(symbol: str) -> bool:
    """Whether the process has it. If not, it is one of Numba's own helpers."""
    return bool(_llvm().address_of_symbol(symbol)) or (
        os.name == "posix" and hasattr(ctypes.CDLL(None), symbol)
    )


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def _engine() -> Any:
    llvm = _llvm()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.detach = engine.close = lambda: None  # A thread may still be in a kernel at exit.
    return engine
