"""The calls that came with Spark 4.0, and the same through the JVM for Spark 3.5.

Spark 3.5 gets only fixes now, so its private names will stay. Its Connect client has no JVM, and is
not supported.
"""

from typing import Any, cast

import pyarrow as pa
import pyspark
from pyspark import StorageLevel
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.serializers import ArrowStreamSerializer
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

IS_SPARK_3 = pyspark.__version__.startswith("3.")


def to_arrow(frame: DataFrame) -> pa.Table:
    if not IS_SPARK_3:
        return frame.toArrow()
    schema, batches = to_arrow_schema(frame.schema), cast(Any, frame)._collect_as_arrow()
    return pa.Table.from_batches(batches).cast(schema) if batches else schema.empty_table()


def from_arrow(
    spark: SparkSession, rows: pa.Table, schema: T.StructType | None = None
) -> DataFrame:
    if not IS_SPARK_3:
        return spark.createDataFrame(rows, schema)
    schema = schema or from_arrow_schema(rows.schema, prefer_timestamp_ntz=True)
    context, helpers = spark.sparkContext, cast(Any, spark._jvm).PythonSQLUtils
    batches = context._serialize_to_jvm(
        rows.cast(to_arrow_schema(schema)).to_batches(),
        ArrowStreamSerializer(),
        helpers.readArrowStreamFromFile,
        cast(Any, spark._jvm).ArrowIteratorServer,
    )
    return DataFrame(helpers.toDataFrame(batches, schema.json(), spark._jsparkSession), spark)


def try_cast(values: Column, kind: T.DataType) -> Column:
    if not IS_SPARK_3:
        return values.try_cast(kind)
    sql = cast(Any, pyspark.SparkContext._jvm).org.apache.spark.sql
    expressions, target = sql.catalyst.expressions, sql.types.DataType.fromJson(kind.json())
    no_zone = cast(Any, pyspark.SparkContext._jvm).scala.Option.empty()
    tried = expressions.Cast(
        cast(Any, values)._jc.expr(), target, no_zone, expressions.EvalMode.TRY()
    )
    return Column(sql.Column(tried))


def is_valid_utf8(texts: Column) -> Column:
    if not IS_SPARK_3:
        return F.is_valid_utf8(texts)
    data = texts.cast("binary")
    return F.decode(data, "UTF-8").cast("binary") == data


def metadata_of(scan: DataFrame) -> Column:
    """Asked for by role, as the data may have a column of its own named _metadata."""
    if not IS_SPARK_3:
        return scan.metadataColumn("_metadata")
    return Column(scan._jdf.metadataColumn("_metadata"))


def is_deterministic(frame: DataFrame) -> bool:
    """By Spark's own judgement: it refuses any other subquery in a join's condition."""
    if IS_SPARK_3:
        return bool(frame._jdf.queryExecution().analyzed().deterministic())
    one_row = frame.sparkSession.range(1)
    try:
        _ = one_row.join(frame.sparkSession.range(1), frame.exists(), how="semi").schema
    except PySparkException:
        return False
    return True


def local_checkpoint(frame: DataFrame, *, twice: bool) -> DataFrame:
    """Spark 3.5 can keep only one copy."""
    if twice and not IS_SPARK_3:
        return frame.localCheckpoint(storageLevel=StorageLevel.MEMORY_AND_DISK_2)
    return frame.localCheckpoint()
