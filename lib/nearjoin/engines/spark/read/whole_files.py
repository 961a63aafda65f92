"""Hand whole files to Python tasks, for the formats that Spark cannot read."""

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F


def whole_files(spark: SparkSession, uris: Sequence[str], *, are_local: bool = False) -> DataFrame:
    """A task opens a local file itself. Spark fetches any other, up to its limit of 2 GB."""
    files = spark.read.load(list(uris), "binaryFile", recursiveFileLookup=True)
    return files.select(
        F.col("_metadata.file_path").alias("file"),
        F.col("length").alias("size"),
        (F.lit(None).cast("binary") if are_local else F.col("content")).alias("contents"),
    )


def files_in(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[str, int, pa.Buffer | None]]:
    """In a task: each file's URI, size and contents."""
    for batch in batches:
        for uri, size, contents in zip(*batch.columns, strict=True):
            yield uri.as_py(), size.as_py(), contents.as_buffer()
