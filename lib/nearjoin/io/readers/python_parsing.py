"""Parse text files in Python tasks, where Spark's readers would not be faithful."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.raw_text import RawText, split_streams, unsteady_splits
from nearjoin.io.readers.text.parsers import records_of
from nearjoin.io.readers.text_check import CheckedText
from nearjoin.spark.tables import Table

PLACE_COLUMNS = ("__nearjoin_file", "__nearjoin_split")
_BATCH_ROWS = 10_000
_BATCH_CHARACTERS = 1 << 24


def text_schema(names: Iterable[str]) -> T.StructType:
    return T.StructType([T.StructField(name, T.StringType()) for name in names])


def parse_in_python(
    raw: RawText, checked: CheckedText, dialect: Dialect, header: list[str], label: str
) -> Table:
    """The rows and their PLACE_COLUMNS. Each split is entered as the check has proven right."""
    entries, separator = checked.entries, raw.separator
    schema = text_schema([*header, PLACE_COLUMNS[0]]).add(PLACE_COLUMNS[1], T.LongType())
    names = schema.fieldNames()

    def parse(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for split, chunks in split_streams(batches, separator):
            if split not in entries:
                raise unsteady_splits(split.file)
            layout, entry = entries[split]
            records = records_of(layout, entry.piece(chunks, separator), dialect)
            for rows in _bounded_batches(records):
                columns = [pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)]
                nulled = [pc.if_else(pc.equal(cells, ""), None, cells) for cells in columns]
                place = [pa.repeat(part, len(rows)) for part in (split.file, split.start)]
                yield pa.record_batch([*nulled, *place], names=names)

    rows = raw.lines.mapInArrow(parse, schema)
    return Table(rows, label, tuple(map(F.col, PLACE_COLUMNS)), is_repeatable=True)


def _bounded_batches(rows: Iterable[list[str]]) -> Iterator[list[list[str]]]:
    batch: list[list[str]] = []
    characters = 0
    for row in rows:
        batch.append(row)
        characters += sum(map(len, row))
        if len(batch) == _BATCH_ROWS or characters > _BATCH_CHARACTERS:
            yield batch
            batch, characters = [], 0
    if batch:
        yield batch
