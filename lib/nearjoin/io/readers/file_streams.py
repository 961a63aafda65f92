"""Hand the raw bytes of text files to Python tasks, from any store that Spark reads.

Spark's text source cuts at 0x0A and decodes nothing, so joining its lines restores the file.
Unlike its binary source it streams, and has no limit on a file's size.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nearjoin.errors import InputError
from nearjoin.io.locations import display_name
from nearjoin.io.readers.faults import MalformedFileError

Inspector = Callable[[Iterator[bytes]], dict[str, Any]]


def raw_lines(spark: SparkSession, uris: Sequence[str]) -> DataFrame:
    """Each line's bytes, with its file and its place there."""
    return spark.read.text(list(uris), lineSep="\n", recursiveFileLookup=True).select(
        F.col("_metadata.file_path").alias("file"),
        F.col("_metadata.file_block_start").alias("split"),
        F.monotonically_increasing_id().alias("position"),
        F.col("value").cast("binary").alias("line"),
    )


def in_file_order(lines: DataFrame) -> DataFrame:
    """Put each partition's lines back in order after a shuffle by file."""
    return lines.sortWithinPartitions("file", "split", "position").select("file", "line")


def file_streams(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[str, Iterator[bytes]]]:
    """In a task: each run of lines from one file, as the file's URI and its bytes in chunks."""
    for file, runs in groupby(_runs(batches), key=lambda run: run[0]):
        yield file, (b"\n" * (n > 0) + chunk for n, (_, chunk) in enumerate(runs))


def inspect_files(lines: DataFrame, inspect: Inspector) -> list[dict[str, Any]]:
    """Run `inspect` on each stream in a task. Gives its findings, or a "fault", by "file".

    Faults travel as data: a failed task would be retried and would log a stack trace.
    """

    def inspect_partition(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for file, chunks in file_streams(batches):
            try:
                findings = inspect(chunks)
            except MalformedFileError as fault:
                findings = {"fault": str(fault)}
            yield pa.record_batch({"findings": [json.dumps({"file": file, **findings})]})

    rows = lines.mapInArrow(inspect_partition, "findings string").collect()
    return sorted((json.loads(row.findings) for row in rows), key=lambda found: found["file"])


def inspect_whole_files(lines: DataFrame, inspect: Inspector) -> list[dict[str, Any]]:
    """As `inspect_files`, with one stream per file. The first fault raises InputError."""
    findings = inspect_files(in_file_order(lines.repartition("file")), inspect)
    for found in findings:
        if "fault" in found:
            raise InputError(f"{display_name(found['file'])}, {found['fault']}")
    return findings


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[str, bytes]]:
    for batch in batches:
        files = pc.run_end_encode(batch["file"])
        start = 0
        for file, end in zip(files.values.to_pylist(), files.run_ends.to_pylist(), strict=True):
            yield file, b"\n".join(batch["line"][start:end].to_pylist())
            start = end
