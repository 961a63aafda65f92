"""The final cut of each left row's best partners."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F


def best_partners(pairs: DataFrame, count: int, *, is_distance: bool) -> DataFrame:
    best_first = F.asc("score") if is_distance else F.desc("score")
    # Pairs never tie, and counter rows all do, so `rank` cuts the former and keeps the latter.
    place = F.rank().over(Window.partitionBy("left_id").orderBy(best_first, "right_id"))
    return pairs.withColumn("place", place).where(F.col("place") <= count).drop("place")
