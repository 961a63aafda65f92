"""Tell a run that is at work in a folder from one that was killed there."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from threading import Event, Thread

from nearjoin.errors import InputError
from nearjoin.storage.staging import STAGING_PREFIX, new_staging_name
from nearjoin.storage.store import Store

RENEWAL_SECONDS, PATIENCE_SECONDS = 2.0, 10.0
_LEASE = ".lease"


@contextmanager
def claimed(store: Store, label: str) -> Iterator[None]:
    """Create the folder and refuse other runs. If it was new and is still empty, it goes again."""
    with ExitStack() as held:
        for path in reversed(store.missing_folders()):
            held.callback(store.remove_if_empty, path)
        store.files.create_dir(store.root)
        folder = Path(store.root) if store.is_local else None
        if not held.enter_context(locked(folder, label)):
            held.enter_context(_leased(store, label))
        yield


@contextmanager
def locked(folder: Path | None, label: str) -> Iterator[bool]:
    """A lock that ends with its process. Says whether this folder has such locks."""
    if folder is None or sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor, has_locks = os.open(folder, os.O_RDONLY), True
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _busy(label) from None
        except OSError:
            has_locks = False  # Some network file systems cannot lock a folder.
        yield has_locks
    finally:
        os.close(descriptor)


@contextmanager
def _leased(store: Store, label: str) -> Iterator[None]:
    """A file that a thread keeps rewriting. No two clocks need agree.

    A run that stalls for longer than the patience is taken for killed. So this saves work, and a
    commit must be right without it.
    """
    name, done, state = new_staging_name() + _LEASE, Event(), ["waiting"]

    def renew() -> None:
        for number in count(1):
            if done.wait(RENEWAL_SECONDS):
                return
            with suppress(OSError):
                store.write(name, f"{state[0]} {number}".encode())

    store.write(name, b"waiting 0")
    (thread := Thread(target=renew, daemon=True)).start()
    try:
        _outwait_rivals(store, name, label)
        state[0] = "held"
        yield
    finally:
        done.set()
        thread.join()
        with suppress(OSError):
            store.remove_file(name)


def _outwait_rivals(store: Store, own: str, label: str) -> None:
    """Of two runs that start together, the one with the lesser name stays."""
    last_seen: dict[str, tuple[bytes, float]] = {}
    while rivals := [
        name
        for name in (entry.base_name for entry in store.entries())
        if name.startswith(STAGING_PREFIX) and name.endswith(_LEASE) and name != own
    ]:
        for name in rivals:
            with suppress(FileNotFoundError):
                contents, now = store.read(name), time.monotonic()
                earlier, since = last_seen.setdefault(name, (contents, now))
                if contents != earlier:
                    if contents.startswith(b"held") or name < own:
                        raise _busy(label)
                    last_seen[name] = contents, now
                elif now - since > PATIENCE_SECONDS:
                    store.remove_file(name)
        time.sleep(RENEWAL_SECONDS / 4)


def _busy(label: str) -> InputError:
    return InputError(f"Another run is writing to {label}. Wait for it, or choose another folder.")
