"""Check every byte of an input's text files, in as many tasks as Spark has splits."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from pyspark.sql import functions as F

from nearjoin.engines.spark.read.raw_text import RawText, unsteady_splits
from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import MalformedFileError, located_in
from nearjoin.read.file_findings import FileFindings
from nearjoin.read.input_formats import Format
from nearjoin.read.text.boundaries import Attempt, Boundaries, Entry, Split, check_split
from nearjoin.read.text.findings import file_findings
from nearjoin.read.text.head import bytes_needed
from nearjoin.read.text.layout import Layout
from nearjoin.read.text.parsers import open_records
from nearjoin.storage.locations import display_name

_IS_DIVIDED = "length < file_size"


class CheckedText(NamedTuple):
    findings: list[FileFindings]  # of each file, in path order
    entries: dict[Split, tuple[Layout, Entry]]
    split_bytes: list[int]  # unpacked


class _Opened(NamedTuple):
    layout: Layout
    attempt: Attempt | None  # if the file is one split


def check_text(raw: RawText, dialect: Dialect, file_format: Format) -> CheckedText:
    """Each file has a layout of its own. A fault raises InputError."""
    files, divided = {}, {}
    found = _open_files(raw, dialect, file_format)
    # Spark gives no split of an empty file.
    for uri in () if found else raw.lines.inputFiles()[:1]:
        empty = Split(uri, 0, 0, 0)
        found[empty] = _open_file(dialect, file_format, empty, iter(()))
    for split, opened in sorted(found.items()):
        if isinstance(opened, MalformedFileError):
            with located_in(display_name(split.file)):
                raise opened
        files[split.file] = Boundaries(opened.layout)
        if opened.attempt is None:
            divided[split.file] = opened.layout
        else:
            files[split.file].add(split, opened.attempt)
    attempts = _check(raw.where(F.expr(_IS_DIVIDED)), divided, dialect, None) if divided else {}
    while True:
        for split, attempt in attempts.items():
            files[split.file].add(split, attempt)
        wanted = {s: entry for file in files.values() for s, entry in file.next_round().items()}
        if not wanted:
            return _outcome(files, dialect)
        layouts = {split.file: files[split.file].layout for split in wanted}
        starts = sorted({split.start for split in wanted})
        attempts = _check(raw.where(F.col("start").isin(starts)), layouts, dialect, wanted)


def _open_files(
    raw: RawText, dialect: Dialect, file_format: Format
) -> dict[Split, _Opened | MalformedFileError]:
    """Detect each file's layout, and check those that are one split."""
    open_file = partial(_open_file, dialect, file_format)
    opened = raw.where(F.col("start") == 0).collect(open_file)
    if any(split.length < min(split.file_size, bytes_needed()) for split in opened):
        # Only settings make splits so short. Detection must not depend on them.
        heads = raw.where(F.expr(_IS_DIVIDED) & (F.col("start") <= bytes_needed())).joined()
        whole = {split: found for split, found in opened.items() if split.is_whole_file}
        return whole | heads.collect(open_file)
    return opened


def _open_file(
    dialect: Dialect, file_format: Format, split: Split, chunks: Iterator[bytes]
) -> _Opened | MalformedFileError:
    try:
        records = open_records(chunks, dialect, file_format)
    except MalformedFileError as fault:
        return fault
    entry = Entry(records.layout.start, is_last=True)
    attempt = Attempt(entry, records.check()) if split.is_whole_file else None
    return _Opened(records.layout, attempt)


def _check(
    raw: RawText, layouts: dict[str, Layout], dialect: Dialect, wanted: dict[Split, Entry] | None
) -> dict[Split, Attempt]:
    """The wanted splits, or else all those of these files."""
    separator = raw.separator

    def check(split: Split, chunks: Iterator[bytes]) -> Attempt | None:
        if split.file not in layouts or (wanted is not None and split not in wanted):
            return None
        entry = None if wanted is None else wanted[split]
        return check_split(split, chunks, separator, layouts[split.file], dialect, entry)

    attempts = raw.collect(check)
    missed = [split.file for split in wanted or () if split not in attempts]
    missed += sorted(layouts.keys() - {split.file for split in attempts})
    if missed:
        raise unsteady_splits(missed[0])
    return attempts


def _outcome(files: dict[str, Boundaries], dialect: Dialect) -> CheckedText:
    checked = CheckedText([], {}, [])
    shared: dict[Layout, Layout] = {}  # Every task is sent all the entries.
    for uri, file in files.items():
        layout = shared.setdefault(file.layout, file.layout)
        pieces = [attempt.found for attempt in file.proven.values()]
        with located_in(display_name(uri)):
            checked.findings.append(file_findings(uri, layout, pieces, dialect))
        checked.entries.update({s: (layout, attempt.entry) for s, attempt in file.proven.items()})
        checked.split_bytes.extend(piece.byte_count for piece in pieces)
    return checked
