"""The file of malformed rows. It is JSON Lines, which keeps any text exactly and inert."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nearjoin.errors import InputError
from nearjoin.read.sources import Source
from nearjoin.storage.locations import holds, local_path, spark_uri, without_globs

_START = b'{"nearjoin": "set aside", '


def set_aside_path(location: str, sources: Iterable[Source], out: str | None) -> Path:
    """Refuse a place where the file would destroy something, be read, or be lost."""
    path = local_path(location)
    if path is None or not path.parent.is_dir():
        raise InputError(f"--set-aside {location} must be a local file in a folder that exists.")
    uri = without_globs(spark_uri(path))
    in_input = any(holds(root, uri) for source in sources for root in source.uris)
    folder = None if out is None else local_path(out)
    if in_input or (folder is not None and path.is_relative_to(folder)):
        raise InputError(
            f"--set-aside {location} is in an input or in --out. Choose another place."
        )
    if path.exists() and not _is_ours(path):
        raise InputError(
            f"--set-aside {location} exists and holds other data. Choose another name."
        )
    return path


def write_set_aside(path: Path, rows: Iterable[dict[str, Any]]) -> None:
    try:
        with path.open("w", encoding="utf-8") as file:
            for row in rows:
                print(json.dumps({"nearjoin": "set aside", **row}, ensure_ascii=False), file=file)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Check --set-aside.") from None


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_START)) in {b"", _START}
