"""Parse text files in Python tasks, where Spark's readers would give other rows."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.engines.spark.inputs import SparkInput
from nearjoin.engines.spark.read.raw_text import RawText, split_streams, unsteady_splits
from nearjoin.engines.spark.read.text_check import CheckedText
from nearjoin.read.dialect import Dialect
from nearjoin.read.file_findings import places_of
from nearjoin.read.text.batches import batches_of
from nearjoin.read.text.parsers import records_of

_POSITION = ("__nearjoin_file", "__nearjoin_split")


def text_schema(names: Iterable[str]) -> T.StructType:
    return T.StructType([T.StructField(name, T.StringType()) for name in names])


def parse_in_python(
    raw: RawText, checked: CheckedText, dialect: Dialect, header: list[str], label: str
) -> SparkInput:
    """Each split is parsed from the state that the check has found for its start."""
    entries, separator = checked.entries, raw.separator
    schema = text_schema([*header, _POSITION[0]]).add(_POSITION[1], T.LongType())
    names = schema.fieldNames()

    def parse(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for split, chunks in split_streams(batches, separator):
            if split not in entries:
                raise unsteady_splits(split.file)
            layout, entry = entries[split]
            records = records_of(layout, entry.piece(chunks, separator), dialect)
            order = places_of(header, layout.header)
            for rows in batches_of(records):
                place = [pa.repeat(part, len(rows)) for part in (split.file, split.start)]
                yield pa.record_batch([*map(rows.column, order), *place], names=names)

    rows = raw.lines.mapInArrow(parse, schema)
    order = tuple(map(F.col, _POSITION))
    return SparkInput(rows, label, order, is_repeatable=True, position_columns=_POSITION)
