"""What can be known about an input before an engine starts: where it is, and its format."""

import glob
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from nearjoin.errors import InputError
from nearjoin.read.iceberg import ICEBERG_PREFIX, IcebergSnapshot, read_snapshot
from nearjoin.read.input_formats import Format, common_format, format_of_file, is_litter
from nearjoin.read.table_formats import STREAM, find_table, local_table_format
from nearjoin.storage.locations import is_hidden, local_path, pattern_of, spark_uri, without_globs
from nearjoin.storage.output_formats import LOCAL_FORMATS
from nearjoin.storage.run_file import REPORT_FILE, RUN_FILE, WORKBOOK_FILE, decode_run
from nearjoin.storage.s3 import is_s3
from nearjoin.storage.staging import JOURNAL_FILE, STAGING_PREFIX

if TYPE_CHECKING:
    from nearjoin.read.delta_log import DeltaVersion

TABLE_PREFIX = "table:"
_PROVIDER_PREFIX = "format:"


@dataclass(frozen=True)
class Source:
    """An input. The engine lists a remote one, so its format stays None until then."""

    label: str
    uris: tuple[str, ...]
    format: Format | None
    table: str | None = None  # its name in Spark's catalog
    provider: str | None = None  # the Spark data source that reads it
    files: tuple[Path, ...] = ()  # of a local input in a known format other than Delta
    delta: "DeltaVersion | None" = None
    iceberg: IcebergSnapshot | None = None
    objects: tuple[str, ...] = ()  # the columnar files on S3 that tasks read themselves
    is_stream: bool = False  # whether it is the whole folder that a streaming query writes
    is_piped: bool = False  # and so in a temporary file of this machine
    # If its folders also hold litter: a pattern of Spark's for each file of data.
    chosen: tuple[str, ...] = ()

    @property
    def is_on_s3(self) -> bool:
        """Whether it is at s3://, and has not been listed."""
        return self.format is None and self.provider is None and any(map(is_s3, self.uris))

    @property
    def patterns(self) -> list[str]:
        """What Spark is to read."""
        return list(self.chosen or self.uris)

    def local_files(self) -> tuple[Path, ...]:
        """For the formats that Spark has no reader for."""
        if not self.files:
            raise InputError(
                f"{self.label} is remote, but workbooks and .npy files are read from a local path. "
                "Copy it to one."
            )
        return self.files


def find_source(location: str) -> Source:
    """Refuse a local input that is missing, unreadable or of no known format."""
    if location.startswith(TABLE_PREFIX):
        if not (table := location.removeprefix(TABLE_PREFIX).strip()):
            raise InputError(f"{location} names no table. Write table:NAME.")
        return Source(location, (), None, table=table)
    if location.startswith(ICEBERG_PREFIX):
        snapshot = read_snapshot(location)
        place = str(local_path(snapshot.location) or snapshot.location)
        return Source(location, (pattern_of(place),), Format.ICEBERG, iceberg=snapshot)
    provider, place = None, location
    if location.startswith(_PROVIDER_PREFIX):
        provider, _, place = location.removeprefix(_PROVIDER_PREFIX).partition(":")
        if not (provider and place):
            raise InputError(f"{location} is incomplete. Write format:NAME:PATH.")
    is_standard = place in ("-", "/dev/stdin")
    if provider is None and (is_standard or _is_fifo(place)):
        from nearjoin.read.pipes import saved_pipe

        saved = find_source(str(saved_pipe(place, is_standard=is_standard)))
        return replace(saved, label="standard input" if place == "-" else place, is_piped=True)
    path = local_path(place)
    if path is None:
        return Source(location, (place,), None, provider=provider)
    try:
        _refuse_half_committed(path, location)
        roots = [_table_in(path, location)] if path.exists() else _matches(path, location)
        uris = tuple(without_globs(spark_uri(root)) for root in roots)
        if provider := provider or _provider_of_result(roots[0]):
            return Source(location, uris, None, provider=provider)
        files = cache(lambda: tuple(file for root in roots for file in _files_under(root)))
        named = [str(root) for root in roots]
        is_stream = len(named) == 1 and local_table_format(named[0]) == STREAM
        # A file that is named by itself is only that file, whatever table it belongs to.
        if not path.is_file() and (
            folder := find_table(location, named, lambda: map(str, files()), local_table_format)
        ):
            from nearjoin.read.delta_log import read_delta_log

            return Source(location, uris, Format.DELTA, delta=read_delta_log(location, folder))
        own = tuple(file for file in files() if not is_litter(file.name) or file == path)
        formats = [(str(file), format_of_file(file)) for file in own]
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename}: {error.strerror}. Check the path and its permissions."
        ) from None
    chosen = tuple(pattern_of(str(file)) for file in own) if own != files() else ()
    file_format = common_format(location, formats)
    return Source(location, uris, file_format, files=own, is_stream=is_stream, chosen=chosen)


def _is_fifo(location: str) -> bool:
    with suppress(OSError, ValueError):
        return Path(location).is_fifo()
    return False


def _refuse_half_committed(path: Path, label: str) -> None:
    for folder in (path, path.parent):
        if (
            any(folder.glob(f"{STAGING_PREFIX}*/{JOURNAL_FILE}"))
            and not (folder / RUN_FILE).exists()
        ):
            raise half_committed(label)


def half_committed(label: str) -> InputError:
    return InputError(
        f"{label} is not whole: a run is replacing it, or was killed while it did. "
        "Wait for that run, or repeat it."
    )


def _provider_of_result(table: Path) -> str | None:
    """The source that wrote a table of a result, unless its files are read as any others."""
    run = table.parent / RUN_FILE
    record = decode_run(run.read_bytes()) if run.is_file() else None
    if record is None or table.name not in record["tables"]:
        return None
    return None if record.get("format") in LOCAL_FORMATS else record.get("format")


def _table_in(path: Path, label: str) -> Path:
    """A result folder stands for its table."""
    if not (path / RUN_FILE).is_file() or local_table_format(str(path)):
        return path
    entries = sorted(entry for entry in path.iterdir() if not is_hidden(entry.name))
    tables = [entry for entry in entries if entry.is_dir()]
    has_data = any(
        entry.is_file() and entry.name not in (RUN_FILE, REPORT_FILE) for entry in entries
    )
    if has_data and decode_run((path / RUN_FILE).read_bytes()) is None:
        return path  # The run.json is some other program's.
    if not tables and (path / WORKBOOK_FILE).is_file():
        return path / WORKBOOK_FILE
    if len(tables) > 1:
        names = ", ".join(f"{label.rstrip('/')}/{table.name}" for table in tables)
        raise InputError(f"{label} holds several tables. Name one of them: {names}.")
    return tables[0] if tables else path


def _matches(pattern: Path, label: str) -> list[Path]:
    """`**` stands for any number of folders that are not hidden. No match lies in another."""
    matches = {Path(match) for match in glob.glob(str(pattern), recursive=True)}  # noqa: PTH207
    typed = [part for part in pattern.parts if is_hidden(part)]

    def is_visible(match: Path) -> bool:
        hidden = filter(is_hidden, match.parent.parts if "**" in pattern.parts else ())
        was_typed = (any(fnmatchcase(name, part) for part in typed) for name in hidden)
        return all(was_typed) and not is_hidden(match.name)

    outermost = (match for match in matches if matches.isdisjoint(match.parents))
    visible = sorted(filter(is_visible, outermost), key=str)
    if not visible:
        raise InputError(f"{label} does not exist. Check the path; it stands for {pattern}.")
    return visible


def _files_under(root: Path) -> Iterator[Path]:
    if root.is_dir():
        for entry in sorted(root.iterdir()):
            if not is_hidden(entry.name):
                yield from _files_under(entry)
    elif not root.is_file():
        raise InputError(f"{root} is not a regular file. Save its contents to one first.")
    elif is_hidden(root.name) or ":" in root.name:
        raise InputError(
            f"Spark cannot read {root}, as its name starts with '_' or '.' or holds ':'. Rename it."
        )
    else:
        yield root
