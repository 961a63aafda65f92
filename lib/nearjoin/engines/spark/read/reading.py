"""Open an input as a table, whatever its format."""

from typing import cast

from pyspark.sql import SparkSession

from nearjoin.engines.spark.inputs import SparkInput, checksum_reader, file_input
from nearjoin.engines.spark.read.csv_input import read_csv
from nearjoin.engines.spark.read.delta_input import read_delta
from nearjoin.engines.spark.read.json_input import read_json
from nearjoin.engines.spark.read.listing import list_files, with_remote_format
from nearjoin.engines.spark.read.npy_input import read_matrices
from nearjoin.engines.spark.read.read_failures import opening
from nearjoin.engines.spark.read.spark_input import read_with_spark
from nearjoin.read.dialect import Dialect
from nearjoin.read.input_formats import Format
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import Source, find_source
from nearjoin.read.workbooks import read_workbooks


def read_table(
    spark: SparkSession,
    path: str | Source,
    dialect: Dialect | None = None,
    log: ReadingLog | None = None,
) -> SparkInput:
    """Read a file, a folder, a pattern or a catalog table. `log` learns what was detected."""
    source = find_source(path) if isinstance(path, str) else path
    dialect, log = dialect or Dialect(), log or ReadingLog()
    with opening(source.label):
        if source.table is not None or source.provider is not None:
            return read_with_spark(spark, source)
        if source.format is None:
            source = with_remote_format(spark, source)
        if source.delta is not None:
            log.forms.append({"format": Format.DELTA.value, "version": source.delta.number})
            return read_delta(spark, source.delta, source.label)
        match file_format := cast(Format, source.format):
            case Format.PARQUET | Format.ORC:
                return _read_columnar(spark, source, file_format.value.lower())
            case Format.JSON:
                return read_json(spark, source, dialect, log)
            case Format.XLSX:
                cells = read_workbooks(source, dialect, log)
                places = [f"c{place}" for place in range(cells.num_columns)]
                frame = spark.createDataFrame(cells.rename_columns(places)).toDF(
                    *cells.column_names
                )
                return SparkInput(frame, source.label, untyped=True, is_repeatable=True)
            case Format.NPY:
                return read_matrices(spark, source)
        return read_csv(spark, source, dialect, file_format, log)


def _read_columnar(spark: SparkSession, source: Source, provider: str) -> SparkInput:
    # Without merging, one file's footer decides and the other files' extra columns vanish.
    reader = checksum_reader(spark).format(provider).option("mergeSchema", True)
    scan = reader.load(list(source.uris))
    if len(scan.inputFiles()) < len(list_files(spark, *source.uris)):
        # Spark enters only the subfolders that are named column=value, unless told otherwise.
        scan = reader.option("recursiveFileLookup", True).load(list(source.uris))
    return file_input(scan, source.label, is_parquet=provider == "parquet")
