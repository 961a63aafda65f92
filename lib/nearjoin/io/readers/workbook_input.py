"""Read xlsx workbooks as a table. The driver reads every cell."""

import pyarrow as pa
from pyspark.sql import SparkSession

from nearjoin.io.readers.dialect import Dialect
from nearjoin.io.readers.reading_log import ReadingLog, common_header
from nearjoin.io.readers.workbooks import read_sheet
from nearjoin.io.sources import Source
from nearjoin.spark.tables import Table


def read_workbooks(spark: SparkSession, source: Source, dialect: Dialect, log: ReadingLog) -> Table:
    sheets = [read_sheet(path, dialect) for path in source.local_files()]
    findings = [sheet.findings for sheet in sheets]
    header = common_header(source.label, findings)
    log.add(findings)
    rows = [row for sheet in sheets for row in sheet.rows]
    columns = [pa.array([row[at] for row in rows], pa.string()) for at in range(len(header))]
    frame = spark.createDataFrame(pa.table(columns, names=[f"c{n}" for n in range(len(header))]))
    return Table(frame.toDF(*header), source.label, untyped=True, is_repeatable=True)
