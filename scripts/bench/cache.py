"""Keep generated tables and exact answers from one call of the benchmark to the next."""

import hashlib
import pickle
import shutil
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar, cast

Value = TypeVar("Value")


def cached(folder: Path, make: Callable[[], Value]) -> Value:
    """What `make` returned. It may also fill the folder, which does not yet exist."""
    saved = folder / "_made.pickle"  # Readers of Parquet pass over such a name.
    if not saved.exists():
        print(f"making {folder}", file=sys.stderr)
        shutil.rmtree(folder, ignore_errors=True)
        value = pickle.dumps(make())
        folder.mkdir(parents=True, exist_ok=True)
        saved.with_suffix(".new").write_bytes(value)
        saved.with_suffix(".new").rename(saved)
    return cast(Value, pickle.loads(saved.read_bytes()))


def digest(files: Iterable[Path], *details: object) -> str:
    contents = b"".join(path.read_bytes() for path in files)
    return hashlib.sha256(contents + repr(details).encode()).hexdigest()[:12]
