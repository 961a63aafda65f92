"""Read .npy files as a table."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from nearjoin.engines.spark.inputs import SparkInput
from nearjoin.read.npy_files import matrix_blocks, read_block
from nearjoin.read.sources import Source

_BLOCKS_A_TASK = 4


def read_matrices(spark: SparkSession, source: Source) -> SparkInput:
    """Each task maps its own rows of the files."""
    schema, blocks = matrix_blocks(source)

    def read(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for number in batch["id"].to_pylist():
                yield from read_block(*blocks[number])

    numbers = spark.range(len(blocks), numPartitions=len(blocks) // _BLOCKS_A_TASK + 1)
    rows = numbers.mapInArrow(read, from_arrow_schema(schema))
    # Each partition is a fixed run of blocks, so a row's place in it never changes.
    run, place = F.spark_partition_id(), F.monotonically_increasing_id()
    return SparkInput(rows, source.label, (run,), is_repeatable=True, row_index=place)
