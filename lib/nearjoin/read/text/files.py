"""The bytes of a local text file, unpacked if its name says that they are packed."""

import bz2
import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from nearjoin.errors import InputError
from nearjoin.read.faults import located_in
from nearjoin.read.text.head import HEAD_BYTES

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}


@contextmanager
def chunks_in(path: Path) -> Iterator[Iterator[bytes]]:
    """A fault in the bytes, or one that a parser finds in them, is refused with the file's name."""

    def chunks(stream: Any) -> Iterator[bytes]:
        try:
            yield from iter(partial(stream.read, HEAD_BYTES), b"")
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path} is corrupt. Copy or export it again.") from None

    with _OPENERS.get(path.suffix, open)(path, "rb") as stream, located_in(path):
        yield chunks(stream)
