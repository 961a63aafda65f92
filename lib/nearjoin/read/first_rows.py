"""The start of a local input, read by the parsers that a run uses."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, cast

from nearjoin.errors import InputError
from nearjoin.read.dialect import Dialect
from nearjoin.read.input_formats import Format
from nearjoin.read.partition_folders import partition_values
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import Source
from nearjoin.read.text.files import chunks_in
from nearjoin.read.text.json_records import JsonRecords
from nearjoin.read.text.parsers import TEXT_FORMATS, open_records
from nearjoin.read.text.records import Records
from nearjoin.read.workbooks import read_sheet

_CHECKED_CHUNKS = 4
_CHECKED_SHEET_ROWS = 1000


class FirstRows(NamedTuple):
    columns: dict[str, str]  # the type of each, where the format has types
    rows: list[dict[str, Any]]
    row_count: int
    is_whole: bool  # whether `row_count` is that of all the rows
    log: ReadingLog


class _EnoughReadError(Exception):
    """Ends a read from below, so that the parser does not take the cut for a fault."""


def check_start(source: Source, dialect: Dialect) -> None:
    """Refuse at once what detection would refuse after the engine has started."""
    if source.files and source.format is not None and source.format in TEXT_FORMATS:
        with _records_of(source.files[0], dialect, source.format):
            pass


def first_cells(source: Source, dialect: Dialect) -> list[str]:
    """The first row of a local text file."""
    with _records_of(source.files[0], dialect, cast(Format, source.format)) as records:
        return next(iter(records), [])


def first_rows(source: Source, dialect: Dialect, wanted: int) -> FirstRows:
    """Of the first file that has rows. `source` must be local and of a known format."""
    for path in source.files:
        found = _first_of_file(path, dialect, cast(Format, source.format), wanted)
        if found.rows:
            break
    if not found.columns:
        raise InputError(f"{source.label} is empty. A table needs at least its header.")
    taken = {name.lower() for name in found.columns}
    added = partition_values(path.as_uri(), source.uris)
    added = {key: value for key, value in added.items() if key.lower() not in taken}
    return found._replace(
        columns=found.columns | dict.fromkeys(added, ""),
        rows=[row | added for row in found.rows],
        is_whole=found.is_whole and len(source.files) == 1,
    )


def _first_of_file(path: Path, dialect: Dialect, file_format: Format, wanted: int) -> FirstRows:
    if file_format in TEXT_FORMATS:
        return _first_of_text(path, dialect, file_format, wanted)
    log = ReadingLog()
    if file_format is Format.XLSX:
        cells, is_whole, findings = read_sheet(path, dialect, _CHECKED_SHEET_ROWS)
        header = findings["header"]
        log.add([findings])
        rows = [dict(zip(header, row, strict=True)) for row in cells[:wanted]]
        return FirstRows(dict.fromkeys(header, ""), rows, len(cells), is_whole, log)
    log.forms.append({"format": file_format.value})
    schema, rows, count = _first_of_binary(path, file_format, wanted)
    return FirstRows({field.name: str(field.type) for field in schema}, rows, count, True, log)


def _first_of_text(path: Path, dialect: Dialect, file_format: Format, wanted: int) -> FirstRows:
    rows: list[dict[str, Any]] = []
    count, is_whole = 0, False
    with _records_of(path, dialect, file_format, lambda: count > 0) as records:
        columns = dict.fromkeys(records.layout.header, "")
        if isinstance(records, JsonRecords):
            values = (value for value, _ in records.objects())
        else:
            values = (dict(zip(records.layout.header, row, strict=True)) for row in records)
        with suppress(_EnoughReadError):
            for value in values:
                count += 1
                rows += [value][: wanted - len(rows)]
                if not records.layout.header:
                    columns |= dict.fromkeys(value, "")
            is_whole = True
    names = records.layout.header or sorted(columns)
    findings = records.findings_so_far() | {"file": path.as_uri()}
    log = ReadingLog()
    log.add([findings])
    return FirstRows(dict.fromkeys(names, ""), rows, count, is_whole, log)


def _first_of_binary(
    path: Path, file_format: Format, wanted: int
) -> tuple[Any, list[dict[str, Any]], int]:
    import pyarrow as pa

    if file_format is Format.NPY:
        from nearjoin.read.npy_files import open_matrix, rows_of

        matrix = open_matrix(path)
        batch = rows_of(matrix, 0, wanted)
        return batch.schema, batch.to_pylist(), len(matrix)
    try:
        if file_format is Format.ORC:
            from pyarrow import orc

            file = orc.ORCFile(path)
            schema, count = file.schema, file.nrows
            batches = map(file.read_stripe, range(file.nstripes))
        else:
            from pyarrow import parquet

            file = parquet.ParquetFile(path)
            schema, count = file.schema_arrow, file.metadata.num_rows
            batches = file.iter_batches(wanted)
        rows = [row for batch in islice(batches, 1) for row in batch[:wanted].to_pylist()]
    except (pa.ArrowException, OSError):
        raise InputError(f"{path} is corrupt. Copy or export it again.") from None
    return schema, rows, count


@contextmanager
def _records_of(
    path: Path, dialect: Dialect, file_format: Format, may_stop: Callable[[], bool] = bool
) -> Iterator[Records]:
    def until_enough(chunks: Iterator[bytes]) -> Iterator[bytes]:
        for number, chunk in enumerate(chunks):
            if number >= _CHECKED_CHUNKS and may_stop():
                raise _EnoughReadError
            yield chunk

    with chunks_in(path) as chunks:
        yield open_records(until_enough(chunks), dialect, file_format)
