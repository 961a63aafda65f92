"""Standard input and other pipes. A job reads its input more than once, so it is saved first."""

import atexit
import re
import shutil
import sys
import tempfile
import zipfile
from contextlib import nullcontext, suppress
from pathlib import Path

from nearjoin.errors import PIPE_PREFIX, InputError
from nearjoin.read.input_formats import format_of_name
from nearjoin.read.text.files import chunks_in

_SUFFIXES = {
    b"PAR1": ".parquet",
    b"ORC\n": ".orc",
    b"ARROW1": ".feather",
    b"\xff\xff\xff\xff": ".feather",
    b"\x93NUMPY": ".npy",
    b"\xd0\xcf\x11\xe0": ".xls",
    b"PK\x03\x04": ".zip",
}
_PACKINGS = {
    rb"\x1f\x8b": ".gz",
    rb"BZh\d1AY": ".bz2",
    rb"\xfd7zXZ": ".xz",
    rb"\(\xb5/\xfd": ".zst",
}
_JSON = re.compile(rb'[\s\0\xef\xbb\xbf\xff\xfe]*(\[[\s\0]*)?\{[\s\0]*["}]')


def saved_pipe(location: str, *, is_standard: bool) -> Path:
    """Named for its format, which its first bytes tell. Text is JSON, or else CSV."""
    if is_standard and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError(f"{location} stands for standard input, but nothing is piped to it.")
    name = "standard input" if is_standard else Path(location).name.lstrip("._")
    path = temporary_folder() / name
    with (
        nullcontext(sys.stdin.buffer) if is_standard else Path(location).open("rb") as pipe,
        path.open("wb") as file,
    ):
        shutil.copyfileobj(pipe, file, 1 << 20)
    if not path.stat().st_size:
        raise InputError(f"{path.name} is empty. Pipe a table to it, and name it only once.")
    return path if format_of_name(path.name) else _named(path)


def temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix=PIPE_PREFIX)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _named(path: Path) -> Path:
    with path.open("rb") as file:
        start = file.read(8)
    suffix = next((name for mark, name in _SUFFIXES.items() if start.startswith(mark)), "")
    if suffix == ".zip":
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            suffix = ".xlsx" if "[Content_Types].xml" in archive.namelist() else suffix
    if not suffix:
        packing = next((name for mark, name in _PACKINGS.items() if re.match(mark, start)), "")
        packed = path.rename(f"{path}{packing}")
        with chunks_in(str(packed)) as chunks:
            text = ".json" if _JSON.match(next(chunks, b"")) else ".csv"
        return packed.rename(f"{path}{text}{packing}")
    return path.rename(f"{path}{suffix}")
