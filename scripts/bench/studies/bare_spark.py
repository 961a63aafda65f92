"""A program that starts Spark and runs one `mapInArrow`: `bare_spark.py CORES ROWS [IN OUT]`.

Without files it maps a range and collects it. It imports nothing of nearjoin or the benchmark.
"""

import os
import sys

from pyspark.sql import SparkSession


def main(cores: str, rows: str, *files: str) -> None:
    os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    settings: dict[str, bool | float | int | str | None] = {
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
    }
    spark = SparkSession.builder.master(f"local[{cores}]").config(map=settings).getOrCreate()
    table = spark.read.parquet(files[0]) if files else spark.range(int(rows), numPartitions=1)
    mapped = table.mapInArrow(lambda batches: batches, table.schema)
    if files:
        mapped.write.parquet(files[1])
    else:
        mapped.collect()
    spark.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])
