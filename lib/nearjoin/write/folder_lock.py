"""Tell a run that is at work in a local folder from one that was killed there."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nearjoin.errors import InputError


@contextmanager
def locked(folder: Path | None, label: str) -> Iterator[None]:
    """The lock ends with its process. Where there are no locks, nothing is held."""
    if folder is None or sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another run is writing to --out {label}. Wait for it, or choose another folder."
            ) from None
        except OSError:
            pass  # Some network file systems cannot lock a folder.
        yield
    finally:
        os.close(descriptor)
