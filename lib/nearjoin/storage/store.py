"""A folder that both the tasks and the driver can reach."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from posixpath import dirname, relpath
from typing import Any

from pyarrow import fs

from nearjoin.errors import InputError
from nearjoin.storage import s3
from nearjoin.storage.locations import holds, local_path, spark_uri, without_globs
from nearjoin.storage.staging import DRAFT_SUFFIX, new_staging_name

# Opens a URI. Only that needs Spark, so a mistake in a local path is found before Spark starts.
Remote = Callable[[str], "Store"]

_PROBE = ".probe"


@dataclass(frozen=True)
class Store:
    """One folder: `root` on the driver's `files`, and `uri` for Spark. Names are relative to it."""

    files: Any  # a file system of pyarrow, or one of Hadoop with the same methods
    root: str
    uri: str
    # Whether it is on S3 and Spark has no part in reading and writing it.
    by_tasks: bool = False

    @classmethod
    def on_s3(cls, uri: str) -> "Store":
        files, root = s3.locate(uri)
        return cls(files, root, s3.SCHEME + root, by_tasks=True)

    @classmethod
    def to_write_on_s3(cls, uri: str) -> "Store":
        if find_spec("boto3") is None:
            raise InputError(f"Writing to {uri} needs the boto3 library. Run pip install boto3.")
        try:
            return cls.on_s3(uri)
        except OSError as error:
            raise InputError(f"Cannot write to {uri}: {cause_of(error)}. {s3.REMEDY}") from None

    @classmethod
    def at(cls, location: str, remote: Remote) -> "Store":
        if (path := local_path(location)) is not None:
            return cls(fs.LocalFileSystem(), str(path), spark_uri(path))
        return remote(location)

    @property
    def is_local(self) -> bool:
        return bool(self.files.type_name == "local")

    @property
    def pattern(self) -> str:
        """The URI as Spark's readers take it."""
        return without_globs(self.uri)

    def holds(self, pattern: str) -> bool:
        """Whether a URI, as Spark's readers take it, is this folder or lies in it."""
        return holds(self.pattern, self._qualified(pattern))

    def lies_in(self, pattern: str) -> bool:
        return holds(self._qualified(pattern), self.pattern)

    def path(self, name: str) -> str:
        return f"{self.root}/{name}"

    def exists(self, name: str) -> bool:
        return bool(self.files.get_file_info(self.path(name)).type != fs.FileType.NotFound)

    def is_file(self, name: str = "") -> bool:
        return bool(self.files.get_file_info(self.path(name) if name else self.root).is_file)

    def entries(self, name: str = "", recursive: bool = False) -> list[fs.FileInfo]:
        selector = fs.FileSelector(
            self.path(name).rstrip("/") or "/", allow_not_found=True, recursive=recursive
        )
        return sorted(self.files.get_file_info(selector), key=lambda entry: entry.path)

    def read(self, name: str) -> bytes:
        with self.files.open_input_stream(self.path(name)) as stream:
            return bytes(stream.read())

    def write(self, name: str, contents: bytes) -> None:
        with self.files.open_output_stream(self.path(name)) as stream:
            stream.write(contents)

    def put(self, name: str, contents: bytes, draft: str | None = None) -> None:
        """Write or replace a file so that no reader finds half of it, unless HDFS replaces it."""
        if self.by_tasks:
            self.write(name, contents)  # S3 shows an object only when it is whole.
        elif self.is_local or not self.exists(name):
            draft = (draft or new_staging_name()) + DRAFT_SUFFIX
            self.files.create_dir(dirname(self.path(draft)))
            self.write(draft, contents)
            self.files.move(self.path(draft), self.path(name))
        elif self.read(name) != contents:
            self.write(name, contents)  # Hadoop's rename replaces no file.

    def move(self, name: str, new_name: str) -> None:
        """Move a file or a folder. Object stores can only move their files one by one."""
        source, target = self.path(name), self.path(new_name)
        self.files.create_dir(dirname(target))
        # Where a rename is a copy, a killed one leaves part of the target, which must be added to.
        renames = self.files.type_name in {"local", "hdfs", "hadoop"} and not self.exists(new_name)
        if renames or self.is_file(name):
            self.files.move(source, target)
            return
        for entry in self.entries(name, recursive=True):
            if entry.is_file:
                inner = relpath(entry.path, source)
                self.move(f"{name}/{inner}", f"{new_name}/{inner}")
        self.remove_folder(name)

    def remove_file(self, name: str) -> None:
        if self.exists(name):
            self.files.delete_file(self.path(name))

    def remove_folder(self, name: str) -> None:
        if self.exists(name):
            self.files.delete_dir(self.path(name))

    def missing_folders(self) -> list[str]:
        """The paths that creating this folder would add, innermost first."""
        missing: list[str] = []
        path = self.root
        while path.strip("/") and self.files.get_file_info(path).type == fs.FileType.NotFound:
            missing.append(path)
            path = dirname(path)
        return missing

    def remove_if_empty(self, path: str) -> None:
        is_folder = self.files.get_file_info(path).type == fs.FileType.Directory
        if not is_folder or self.files.get_file_info(fs.FileSelector(path)):
            return
        # These two refuse if another run has put something there since.
        with suppress(OSError):
            if self.is_local:
                Path(path).rmdir()
            elif self.files.type_name == "hadoop":
                self.files.delete_file(path)
            elif "/" in path.strip("/"):  # Never a bucket.
                self.files.delete_dir(path)

    def probe(self) -> None:
        """Raise OSError unless a file can be written here. Leave nothing behind."""
        created = self.missing_folders()
        self.files.create_dir(self.root)
        with suppress(FileNotFoundError):  # Another run is probing too.
            self.write(_PROBE, b"")
            self.remove_file(_PROBE)
        for path in created:
            self.remove_if_empty(path)

    def _qualified(self, uri: str) -> str:
        return str(self.files.qualified(uri)) if self.files.type_name == "hadoop" else uri


def cannot_write(label: str, error: OSError) -> InputError:
    return InputError(f"Cannot write to {label}: {cause_of(error)}. Choose another folder.")


def cause_of(error: Exception) -> str:
    """Without what pyarrow puts before the system's own words."""
    return re.sub(r"^.*\[[Ee]rrno \d+\] |^.*(?=AWS Error)", "", str(error)).rstrip(".")
