"""Replace a local result folder in one step, where the system can exchange two folders."""

import ctypes
import os
import shutil
import sys
from hashlib import sha256
from pathlib import Path

from nearjoin.storage.run_file import RUN_FILE, decode_run, own_files
from nearjoin.storage.staging import STAGING_PREFIX

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def swap_in(new: Path, folder: Path) -> bool:
    """Let `new`, which lies inside `folder`, take its place. If that cannot be, say False."""
    spare = _spare_of(folder)
    try:
        # A shell that stands in the folder would be left in a deleted one.
        if sys.platform != "linux" or Path.cwd().is_relative_to(folder):
            return False
        status = folder.stat()
        os.chown(new, status.st_uid, status.st_gid)
        shutil.copystat(folder, new)
        os.utime(new)
        new.rename(spare)  # A folder cannot be exchanged with one inside it.
    except OSError:
        return False
    if _exchange(spare, folder):
        return True
    spare.rename(new)
    return False


def remove_spare(folder: Path) -> None:
    """Remove what a swap left beside `folder`: the old result, or a new one that never got in."""
    spare = _spare_of(folder)
    if not os.path.lexists(spare):
        return
    run = spare / RUN_FILE
    record = decode_run(run.read_bytes()) if run.exists() else None
    own = [*(record["tables"] if record else []), *own_files(record)]
    for entry in spare.iterdir():
        if entry.name in own or entry.name.startswith(STAGING_PREFIX):
            if entry.is_symlink() or entry.is_file():
                entry.unlink()
            else:
                shutil.rmtree(entry)
        elif entry != run:
            folder.mkdir(exist_ok=True)
            entry.rename(folder / entry.name)  # Somebody put it there just before the swap.
    run.unlink(missing_ok=True)  # Last, as it tells the next attempt what may be removed.
    spare.rmdir()


def _spare_of(folder: Path) -> Path:
    return folder.parent / f".nearjoin-swap-{sha256(os.fsencode(folder.name)).hexdigest()[:16]}"


def _exchange(one: Path, other: Path) -> bool:
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    arguments = (_AT_FDCWD, os.fsencode(one), _AT_FDCWD, os.fsencode(other), _RENAME_EXCHANGE)
    return rename is not None and bool(rename(*arguments) == 0)
