"""Read .npy files as a table."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from nearjoin.errors import InputError
from nearjoin.io.readers.npy_files import open_matrix, rows_of
from nearjoin.io.sources import Source
from nearjoin.records.vectors import MOST_DIMENSIONS
from nearjoin.spark.tables import Table

_BLOCK_BYTES = 1 << 24
_BLOCKS_A_TASK = 4


def read_matrices(spark: SparkSession, source: Source) -> Table:
    """Each task maps its own rows of the files."""
    blocks, schemas = [], set()
    for path in source.local_files():
        matrix = open_matrix(path)
        if matrix.shape[-1] > MOST_DIMENSIONS and matrix.ndim == 2:
            raise InputError(
                f"The rows of {path} have {matrix.shape[1]:,} numbers, and at most "
                f"{MOST_DIMENSIONS:,} can be compared. If its vectors are columns, transpose it."
            )
        schemas.add(rows_of(matrix, 0, 0).schema)
        step = max(_BLOCK_BYTES // max(matrix[:1].nbytes, 1), 1)
        blocks += [(path, start, start + step) for start in range(0, len(matrix), step)]
    if len(schemas) > 1:
        raise InputError(f"The files of {source.label} differ in their types. Save them alike.")

    def read(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for number in batch["id"].to_pylist():
                path, start, stop = blocks[number]
                yield rows_of(open_matrix(path), start, stop)

    numbers = spark.range(len(blocks), numPartitions=len(blocks) // _BLOCKS_A_TASK + 1)
    rows = numbers.mapInArrow(read, from_arrow_schema(schemas.pop()))
    # Each partition is a fixed run of blocks, so a row's place in it never changes.
    run, place = F.spark_partition_id(), F.monotonically_increasing_id()
    return Table(rows, source.label, (run,), is_repeatable=True, row_index=place)
