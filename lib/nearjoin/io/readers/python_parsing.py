"""Parse text files in Python tasks, where Spark's readers would not be faithful."""

from collections.abc import Callable, Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.io.readers.file_streams import file_streams, in_file_order
from nearjoin.spark.partitioning import partition_labels

FILE_COLUMN = "__nearjoin_file"
_BATCH_ROWS = 10_000
_BATCH_CHARACTERS = 1 << 24


def text_schema(names: Iterable[str]) -> T.StructType:
    return T.StructType([T.StructField(name, T.StringType()) for name in names])


def parse_in_python(
    lines: DataFrame,
    files: list[str],
    header: list[str],
    rows_of: Callable[[Iterator[bytes]], Iterable[list[str]]],
) -> DataFrame:
    """The rows, with their FILE_COLUMN. Each file is a partition, and they are in path order."""
    names = [*header, FILE_COLUMN]

    def parse(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for file, chunks in file_streams(batches):
            for rows in _bounded_batches(rows_of(chunks)):
                columns = [pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)]
                nulled = [pc.if_else(pc.equal(cells, ""), None, cells) for cells in columns]
                yield pa.record_batch([*nulled, pa.repeat(file, len(rows))], names=names)

    labels = pa.table({"file": files, "label": partition_labels(len(files))})
    labelled = lines.join(F.broadcast(lines.sparkSession.createDataFrame(labels)), "file")
    ordered = in_file_order(labelled.repartition(len(files), "label"))
    return ordered.mapInArrow(parse, text_schema(names))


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
