"""Remember where the rows of a file scan came from."""

from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nearjoin.io.readers.partition_folders import NULL_PARTITION, partition_values
from nearjoin.io.readers.python_parsing import FILE_COLUMN
from nearjoin.io.sources import Source
from nearjoin.spark.tables import Table


def file_table(scan: DataFrame, label: str) -> Table:
    """`scan` must come straight from one of Spark's file readers."""
    # Asked for by role, as the data may have a column of its own named _metadata.
    metadata = scan.metadataColumn("_metadata")
    return Table(scan, label, (metadata["file_path"], metadata["file_block_start"]))


def with_partition_columns(table: Table, source: Source, files: Sequence[str]) -> Table:
    """Add folders named column=value as text. Spark's own discovery would turn 007 into 7."""
    taken = {name.lower() for name in table.frame.columns}
    keys = dict.fromkeys(key for file in files for key in partition_values(file, source.uris))
    uri = table.split_order[0] if table.split_order else F.col(FILE_COLUMN)
    frame = table.frame
    for key in keys:
        if key.lower() not in taken:
            # It was escaped once as a folder's name, and once more as a URI.
            value = _unescaped(_unescaped(F.regexp_extract(uri, f".*/{key}=([^/]*)/", 1)))
            frame = frame.withColumn(key, F.when(~value.isin("", NULL_PARTITION), value))
    return replace(table, frame=frame if table.split_order else frame.drop(FILE_COLUMN))


def _unescaped(text: Column) -> Column:
    return F.coalesce(F.try_url_decode(F.replace(text, F.lit("+"), F.lit("%2B"))), text)
