"""Read CSV, plain text and JSON. Every byte is checked as it is parsed, and the rows are held."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import pyarrow as pa

from nearjoin.engines.base import SourceScan
from nearjoin.engines.local.buffers import Buffer, Held, read_all
from nearjoin.engines.local.regular_csv import may_be_regular, parse_regular
from nearjoin.engines.local.runner import Batches, TaskRunner
from nearjoin.engines.local.threads import until_stopped
from nearjoin.engines.scans import JsonScan, PartsScan
from nearjoin.read.dialect import Dialect
from nearjoin.read.file_findings import FileFindings, common_header, places_of
from nearjoin.read.input_formats import Format
from nearjoin.read.partition_folders import constants_of, folder_columns
from nearjoin.read.parts import Part
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import Source
from nearjoin.read.text.batches import batches_of
from nearjoin.read.text.detection import detect_layout
from nearjoin.read.text.files import chunks_in
from nearjoin.read.text.findings import PieceFindings, file_findings
from nearjoin.read.text.head import HEAD_BYTES, Head
from nearjoin.read.text.json_shapes import json_schema
from nearjoin.read.text.layout import Layout
from nearjoin.read.text.parsers import records_of
from nearjoin.read.text.pieces import Piece
from nearjoin.storage.locations import file_order

_BLOCK_BYTES = 16 << 20
# After an irregular record, the strict parser takes this much before pyarrow is tried again.
_STRICT_BYTES = 1 << 16
_HELD_A_PART = 16
# A preview reads an input up to this size whole. Of a larger one it reads the starts of some files.
_PREVIEWED_WHOLE, _PREVIEWED_BYTES, _PREVIEWED_FILES = 32 << 20, 4 << 20, 16


def scan_text(
    engine: TaskRunner, source: Source, dialect: Dialect, file_format: Format, log: ReadingLog
) -> SourceScan:
    names, most = sorted(map(str, source.files), key=file_order), None
    opened = names
    if dialect.is_preview:
        most = _PREVIEWED_WHOLE
        if sum(path.stat().st_size for path in source.files) > most:
            opened = names[:_PREVIEWED_FILES]
            most, log.is_whole = _PREVIEWED_BYTES // len(opened), False
    files = engine.run(partial(_read_file, dialect, file_format, most, engine.buffer()), opened)
    findings = [found for found, _ in files]
    shapes = (found.shape for found in findings)
    keys = json_schema(source.label, shapes) if file_format is Format.JSON else None
    header = common_header(source.label, findings)
    log.add(findings)
    folders = folder_columns(names, source.uris, header if keys is None else keys.names)

    def read(held: list[Held], order: list[int], wanted: pa.Schema) -> Iterator[pa.RecordBatch]:
        for batch in read_all(held):
            yield batch.select(order).rename_columns(header).select(wanted.names)

    parts = []
    for place, (found, held) in enumerate(files):
        order, constants = places_of(header, found.header), constants_of(folders, place)
        for start in range(0, len(held), _HELD_A_PART):
            run = held[start : start + _HELD_A_PART]
            rows = sum(each.rows for each in run)
            parts.append(Part(rows, partial(read, run, order), names[place], constants))
    schema = pa.schema([*((name, pa.string()) for name in header), *(c.field for c in folders)])
    texts = PartsScan(engine, source.label, schema, parts, untyped=True)
    return texts if keys is None else JsonScan(texts, keys)


def _read_file(
    dialect: Dialect, file_format: Format, most_bytes: int | None, buffer: Buffer, name: str
) -> tuple[FileFindings, list[Held]]:
    held: list[Held] = []

    def keep(batches: Batches) -> None:
        held.extend(buffer.hold(batches))

    with chunks_in(name) as chunks:
        head = Head(until_stopped(chunks))
        layout, data, is_cut = detect_layout(head, dialect, file_format), head.whole_file(), False
        if most_bytes is not None:
            start = [*islice(data, most_bytes // HEAD_BYTES + 1)]
            data, is_cut = iter(start), any(data)
        pieces = list(_parse(data, layout, dialect, keep, ends_file=not is_cut))
        findings = file_findings(Path(name).as_uri(), layout, pieces, dialect)
    if is_cut and most_bytes and not held:
        return _read_file(dialect, file_format, 8 * most_bytes, buffer, name)
    return findings._replace(is_cut=is_cut), held


def _parse(
    chunks: Iterator[bytes],
    layout: Layout,
    dialect: Dialect,
    keep: Callable[[Batches], None],
    *,
    ends_file: bool,
) -> Iterator[PieceFindings]:
    """Give regular stretches to pyarrow and the rest to the strict parser, and `keep` the rows.

    Each piece starts where the last one ended, so the rows are those of one strict pass.
    """

    def parse_strictly(piece: Piece) -> PieceFindings:
        return records_of(layout, piece, dialect).check(lambda rows: keep(batches_of(rows)))

    if not may_be_regular(layout):
        yield parse_strictly(Piece(chunks, layout.start, ends_file))
        return
    cursor, data, start, is_whole = layout.start, b"", 0, False
    while True:
        wanted = max(_STRICT_BYTES, 2 * len(cursor.text))
        if not is_whole and len(data) - start <= max(wanted, _BLOCK_BYTES // 2):
            parts = [data[start:]]
            while sum(map(len, parts)) <= max(wanted, _BLOCK_BYTES) and not is_whole:
                parts.append(next(chunks, b""))
                is_whole = not parts[-1]
            data, start = b"".join(parts), 0
        is_between_records = cursor == layout.start._replace(decoder=(b"", 0), lines_above=0)
        if is_between_records and (regular := parse_regular(memoryview(data)[start:], layout)):
            rows, found = regular
            keep(rows.to_batches())
            yield found
            start += found.byte_count
            continue
        is_last = is_whole and len(data) - start <= wanted
        stop = len(data) if is_last else data.rfind(b"\n", start, start + wanted) + 1
        stop = stop or start + wanted
        found = parse_strictly(Piece([data[start:stop]], cursor, is_last and ends_file))
        yield found
        if is_last or found.end is None:
            return
        cursor, start = found.end, stop
