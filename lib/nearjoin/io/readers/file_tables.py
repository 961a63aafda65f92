"""Remember where the rows of a file scan came from."""

from pyspark.sql import DataFrame

from nearjoin.spark.tables import Table


def file_table(scan: DataFrame, label: str) -> Table:
    """`scan` must come straight from one of Spark's file readers."""
    # Asked for by role, as the data may have a column of its own named _metadata.
    metadata = scan.metadataColumn("_metadata")
    return Table(scan, label, (metadata["file_path"], metadata["file_block_start"]))
