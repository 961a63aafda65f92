"""Set up the command's process. Its imports take longer than a thousand rows do."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_ARROW_POOL = "ARROW_DEFAULT_MEMORY_POOL"
# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, the second at the most that it allows.
_MALLOC_SETTINGS = {-1: 128 << 20, -3: 32 << 20}


class _Hidden:
    """pyarrow imports these if it can, and no job needs them for that."""

    def find_spec(self, name: str, *_: object) -> None:
        if name in ("pandas", "pyarrow.dataset"):
            raise ModuleNotFoundError(name)


@contextmanager
def quick_imports() -> Iterator[None]:
    """In a process that has loaded nothing yet, and so is the command's own."""
    if "pyarrow" in sys.modules or not gc.isenabled():
        yield
        return
    # The engines have a task for each core, and waiting threads of BLAS would spin on those cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Modules make many objects and no garbage, so the collector need never walk through them.
    gc.disable()
    sys.meta_path.insert(0, hidden := _Hidden())
    try:
        with _one_heap():
            import pyarrow as pa
            import pyarrow.acero

        pa.scalar(0)  # pyarrow looks for pandas once, at its first value, and would import it.
        sys.meta_path.remove(hidden)
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _one_heap() -> Iterator[None]:
    """Have Arrow, once imported, share NumPy's heap, and have that keep what is freed.

    The first touch of a new page costs more than most steps do with it. By default glibc gives
    back every large array at once, and Arrow's own allocator cannot use what NumPy has freed.
    """
    is_users_choice = any(name == _ARROW_POOL or name.startswith("MALLOC_") for name in os.environ)
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    if is_users_choice or libc is None or not hasattr(libc, "gnu_get_libc_version"):
        yield
        return
    for setting, value in _MALLOC_SETTINGS.items():
        libc.mallopt(setting, value)
    os.environ[_ARROW_POOL] = "system"
    try:
        yield
    finally:
        del os.environ[_ARROW_POOL]  # Spark's workers have no such heap.
