"""The disk cache of compiled kernels.

Numba's own cache does not notice a change to a function that a kernel inlines from another file,
fails where no folder is writable, and lets two processes give the same file name to different
signatures. This one is keyed by all the source that a kernel can see, and is optional.
"""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

# Bottom up: a kernel sees its own layer and those before it.
_LAYERS = ("jit", "records", "measures", "filters", "steps")


def attach_cache(dispatcher: Any) -> None:
    """Cache what `dispatcher` compiles, if there is anywhere to write."""
    function = getattr(dispatcher, "py_func", None)
    if function is not None and _folder_for(function) is not None:
        dispatcher._cache = _KernelCache(function)


def _folder_for(function: Callable[..., Any]) -> Path | None:
    return _layer_folder(function.__module__.split(".")[1])


@cache
def _layer_folder(layer: str) -> Path | None:
    digest = hashlib.sha256(numba.__version__.encode())
    for visible in _LAYERS[: _LAYERS.index(layer) + 1]:
        for source in _sources_in(files("nearjoin").joinpath(visible)):
            digest.update(source)
    for root in _roots():
        folder = root / "nearjoin" / f"{layer}-{digest.hexdigest()[:16]}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            return folder
    return None


def _sources_in(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _sources_in(entry)


def _roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable])
    with suppress(RuntimeError):
        yield Path.home() / ".cache"


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._folder = _folder_for(function)
        self._py_file = function.__code__.co_filename

    @classmethod
    def from_function(cls, function: Callable[..., Any], _file: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return "0"


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def _use_file_of(self, signature: Any, codegen: Any) -> None:
        # With one index for each signature, racing writers can only write the same thing.
        name = hashlib.sha256(repr((_describe(signature), codegen.magic_tuple())).encode())
        self._cache_file = caching.IndexDataCacheFile(
            self._cache_path, f"{self._impl.filename_base}-{name.hexdigest()[:16]}", 0
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._use_file_of(signature, context.codegen())
        try:
            return super().load_overload(signature, context)
        except OSError:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._use_file_of(signature, compiled.codegen)
        with suppress(OSError):
            super().save_overload(signature, compiled)


def _describe(signature: Any) -> list[str]:
    return [str(argument) for argument in signature]
