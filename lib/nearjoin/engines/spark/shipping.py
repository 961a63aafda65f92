"""The package as a zip, for executors that lack it."""

from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo


def write_zip(target: Path) -> None:
    """The same source gives the same bytes, as no entry carries its date."""
    with ZipFile(target, "w") as archive:
        for name, contents in sorted(_entries(files("nearjoin"), "nearjoin")):
            archive.writestr(ZipInfo(name), contents, ZIP_DEFLATED)


def _entries(folder: Traversable, prefix: str) -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        if entry.is_file():
            yield f"{prefix}/{entry.name}", entry.read_bytes()
        elif entry.name != "__pycache__":
            yield from _entries(entry, f"{prefix}/{entry.name}")
