"""The disk cache of compiled kernels.

Numba's own cache needs Numba to be imported, does not notice a change to a function that a kernel
inlines from another file, and fails where no folder is writable. This one is keyed by all the
source that a kernel can see, and is optional. Each signature has a file of its own, so racing
writers can only write the same kernel.
"""

import hashlib
import logging
import marshal
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import llvmlite

from nearjoin.jit.machine_code import MachineCode, target

# Bottom up: a kernel sees its own layer and those before it.
_LAYERS = ("jit", "records", "measures", "filters", "steps")


def read(function: Callable[..., Any], kinds: Any) -> MachineCode | None:
    # Whatever is wrong with the file, compiling replaces it. Decompressing checks its sum.
    with suppress(OSError, zlib.error):
        return MachineCode(*marshal.loads(zlib.decompress(_file(function, kinds).read_bytes())))
    _announce_compiling()
    return None


def write(function: Callable[..., Any], kinds: Any, code: MachineCode) -> None:
    # A name does not identify a closure or a lambda.
    if "<" in function.__qualname__ or code.holds_addresses:
        return
    with suppress(OSError):  # A full disk only costs the cache.
        file = _file(function, kinds)
        draft = file.with_suffix(f".{os.urandom(8).hex()}")
        try:
            draft.write_bytes(zlib.compress(marshal.dumps(tuple(code))))
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)


def _file(function: Callable[..., Any], kinds: Any) -> Path:
    folder = cache_folder()
    if folder is None:
        raise FileNotFoundError
    key = (_identify(function), _describe(kinds), target())
    return folder / f"{function.__name__}-{_digest(repr(key).encode())}.kernel"


@cache
def _announce_compiling() -> None:
    folder = cache_folder()
    when = "once"
    if folder is None or not os.access(folder, os.W_OK):
        when = "in every run until NUMBA_CACHE_DIR names a folder that can be written to"
    logging.getLogger("nearjoin.progress").info(
        "Compiling the kernels for this kind of job, which happens %s",
        when,
        extra={"is_notice": True},
    )


def _describe(kind: Any) -> Any:
    """A kernel inlines the methods of the NamedTuples that it takes."""
    if isinstance(kind, tuple):
        return [*map(_describe, kind)]
    return _identify(kind) if isinstance(kind, type) and kind is not tuple else kind


def _identify(definition: Any) -> tuple[str, str, str]:
    return definition.__module__, definition.__qualname__, _module_digest(definition.__module__)


@cache
def _module_digest(name: str) -> str:
    """A module outside the layers may use only itself and `jit`, which the folder stands for."""
    for index, layer in enumerate(_LAYERS):
        if f"{name}.".startswith(f"nearjoin.{layer}."):
            return "".join(map(_layer_digest, _LAYERS[: index + 1]))
    module: Any = sys.modules.get(name)
    if not hasattr(module, "__file__"):
        raise FileNotFoundError(name)
    return _digest(module.__loader__.get_data(module.__file__))


@cache
def _layer_digest(layer: str) -> str:
    return _digest(b"".join(_sources_in(files("nearjoin").joinpath(layer))))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _sources_in(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _sources_in(entry)


@cache
def cache_folder() -> Path | None:
    name = f"{sys.implementation.cache_tag}-llvmlite-{llvmlite.__version__}-{_layer_digest('jit')}"
    for root in _roots():
        folder = root / "nearjoin" / name
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            return folder
    return None


def _roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable])
    with suppress(RuntimeError):
        yield Path.home() / ".cache"
