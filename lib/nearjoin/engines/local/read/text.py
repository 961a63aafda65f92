"""Read CSV, plain text and JSON. Every byte is checked as it is parsed, and the rows are held."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from nearjoin.engines.data_types import json_type
from nearjoin.engines.local.buffers import Buffer, Held, read_all
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.local.read.json_values import parse_objects
from nearjoin.engines.local.read.regular_csv import may_be_regular, parse_regular
from nearjoin.engines.local.read.scan import LocalScan
from nearjoin.engines.local.table import Partition
from nearjoin.engines.local.threads import until_stopped
from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import MalformedFileError
from nearjoin.read.input_formats import Format
from nearjoin.read.partition_folders import partition_values
from nearjoin.read.reading_log import ReadingLog, common_header
from nearjoin.read.sources import Source
from nearjoin.read.text.batches import batches_of
from nearjoin.read.text.detection import detect_layout
from nearjoin.read.text.files import chunks_in
from nearjoin.read.text.findings import PieceFindings, file_findings
from nearjoin.read.text.head import Head
from nearjoin.read.text.json_records import JsonRecords
from nearjoin.read.text.json_shapes import common_shape
from nearjoin.read.text.layout import Layout
from nearjoin.read.text.parsers import records_of
from nearjoin.read.text.pieces import Piece
from nearjoin.storage.locations import file_order

_BLOCK_BYTES = 16 << 20
# After an irregular record, the strict parser takes this much before pyarrow is tried again.
_STRICT_BYTES = 1 << 16
_HELD_A_PARTITION = 16


def scan_text(
    engine: LocalEngine, source: Source, dialect: Dialect, file_format: Format, log: ReadingLog
) -> LocalScan:
    paths = sorted(source.files, key=file_order)
    files = engine.run(partial(_read_file, dialect, file_format, engine.buffer()), paths)
    findings = [found for found, _ in files]
    if is_json := file_format is Format.JSON:
        own = pa.schema(json_type(common_shape(source.label, findings)))
    else:
        own = pa.schema([(name, pa.string()) for name in common_header(source.label, findings)])
    log.add(findings)
    parse = partial(parse_objects, as_written=all(found["spark_charset"] for found in findings))
    named = [partition_values(path.as_uri(), source.uris) for path in paths]
    taken = {name.lower() for name in own.names}
    keys = dict.fromkeys(key for each in named for key in each if key.lower() not in taken)

    def read(wanted: pa.Schema, held: list[Held], values: Any) -> Iterator[pa.RecordBatch]:
        in_file = pa.schema([field for field in wanted if field.name not in keys])
        for batch in read_all(held):
            rows = parse(batch[0], in_file) if is_json else batch.rename_columns(own.names)
            columns = [
                pa.repeat(pa.scalar(values.get(name) or None, pa.string()), len(batch))
                if name in keys
                else rows[name]
                for name in wanted.names
            ]
            yield pa.record_batch(columns, schema=wanted)

    def partitions(wanted: pa.Schema) -> list[Partition]:
        return [
            partial(read, wanted, held[start : start + _HELD_A_PARTITION], values)
            for (_, held), values in zip(files, named, strict=True)
            for start in range(0, len(held), _HELD_A_PARTITION)
        ]

    schema = pa.schema([*own, *((key, pa.string()) for key in keys)])
    return LocalScan(engine, source.label, schema, partitions, untyped=not is_json)


def _read_file(
    dialect: Dialect, file_format: Format, buffer: Buffer, path: Path
) -> tuple[dict[str, Any], list[Held]]:
    held: list[Held] = []
    pieces: list[PieceFindings] = []

    def parse_strictly(piece: Piece) -> PieceFindings:
        records = records_of(layout, piece, dialect)
        try:
            rows = records.with_shapes() if isinstance(records, JsonRecords) else records
            held.extend(buffer.hold(batches_of(rows)))
        except MalformedFileError as fault:
            return PieceFindings(fault=fault)
        return records.found

    with chunks_in(path) as chunks:
        head = Head(until_stopped(chunks))
        layout = detect_layout(head, dialect, file_format)
        if not may_be_regular(layout):
            pieces.append(parse_strictly(Piece(head.whole_file(), layout.start)))
        else:
            for rows, found in _pieces(head.whole_file(), layout, parse_strictly):
                held.extend(buffer.hold(rows))
                pieces.append(found)
        return {"file": path.as_uri(), **file_findings(layout, pieces, dialect)}, held


def _pieces(
    chunks: Iterator[bytes], layout: Layout, parse_strictly: Any
) -> Iterator[tuple[list[pa.RecordBatch], PieceFindings]]:
    """Each piece starts where the last one ended, so the rows are those of one strict pass."""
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
            yield regular[0].to_batches(), regular[1]
            start += regular[1].byte_count
            continue
        is_last = is_whole and len(data) - start <= wanted
        stop = len(data) if is_last else data.rfind(b"\n", start, start + wanted) + 1
        stop = stop or start + wanted
        found = parse_strictly(Piece([data[start:stop]], cursor, is_last))
        yield [], found
        if is_last or found.end is None:
            return
        cursor, start = found.end, stop
