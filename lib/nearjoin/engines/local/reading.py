"""Open a local input, whatever its format."""

from functools import partial
from typing import cast

from nearjoin.engines.base import SourceScan
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.scans import PartsScan, scan_columnar
from nearjoin.read.columnar import look_at
from nearjoin.read.dialect import Dialect
from nearjoin.read.input_formats import TEXT_FORMATS, Format
from nearjoin.read.npy_files import matrix_parts
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import Source
from nearjoin.read.workbooks import workbook_parts
from nearjoin.storage.locations import file_order


def scan_files(
    engine: LocalEngine, source: Source, dialect: Dialect, log: ReadingLog
) -> SourceScan:
    file_format = cast(Format, source.format)
    if source.delta is not None:
        from nearjoin.read.delta_files import delta_parts

        log.forms.append({"format": Format.DELTA.value, "version": source.delta.number})
        files = engine.run(partial(look_at, Format.PARQUET), source.delta.files)
        return PartsScan(engine, source.label, *delta_parts(source.delta, files))
    if file_format in TEXT_FORMATS:
        from nearjoin.engines.local.text_input import scan_text

        return scan_text(engine, source, dialect, file_format, log)
    if file_format is Format.WORKBOOK:
        return PartsScan(engine, source.label, *workbook_parts(source, dialect, log), untyped=True)
    if file_format is Format.NPY:
        return PartsScan(engine, source.label, *matrix_parts(source))
    names = sorted(map(str, source.files), key=file_order)
    return scan_columnar(engine, source, engine.run(partial(look_at, file_format), names))
