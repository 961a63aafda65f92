"""Open a local input, whatever its format."""

from functools import partial
from typing import cast

import pyarrow as pa

from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.local.read.columnar import scan_columnar, scan_delta
from nearjoin.engines.local.read.scan import LocalScan
from nearjoin.engines.local.table import Partition
from nearjoin.read.dialect import Dialect
from nearjoin.read.input_formats import Format
from nearjoin.read.npy_files import matrix_blocks, read_block
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import Source
from nearjoin.read.workbooks import read_workbooks


def scan_files(engine: LocalEngine, source: Source, dialect: Dialect, log: ReadingLog) -> LocalScan:
    if source.delta is not None:
        log.forms.append({"format": Format.DELTA.value, "version": source.delta.number})
        return scan_delta(engine, source.delta, source.label)
    match file_format := cast(Format, source.format):
        case Format.PARQUET | Format.ORC:
            return scan_columnar(engine, source)
        case Format.XLSX:
            cells = read_workbooks(source, dialect, log)

            def sheets(wanted: pa.Schema) -> list[Partition]:
                return [cells.select(wanted.names).to_batches]

            return LocalScan(engine, source.label, cells.schema, sheets, untyped=True)
        case Format.NPY:
            schema, blocks = matrix_blocks(source)
            partitions: list[Partition] = [partial(read_block, *block) for block in blocks]
            return LocalScan(engine, source.label, schema, lambda _: partitions)
    from nearjoin.engines.local.read.text import scan_text

    return scan_text(engine, source, dialect, file_format, log)
