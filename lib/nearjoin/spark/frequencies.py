"""The exact number of rows that each token occurs in, for tf-idf.

The most frequent tokens form a model of bounded size that every task receives. If more than those
occur in several rows, their counts are joined to the rows that have them.
"""

from functools import partial, reduce

import numpy as np
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.jit import Array
from nearjoin.records.tokens import Tokeniser
from nearjoin.records.weighted import OTHER_COUNTS, OTHER_TOKENS, WeightedSetEncoder
from nearjoin.spark.actions import through
from nearjoin.steps.tokenising import count_tokens, list_other_tokens

LARGEST_MODEL = 1 << 19


def weigh_tokens(
    tokeniser: Tokeniser, sides: list[DataFrame]
) -> tuple[WeightedSetEncoder, list[DataFrame]]:
    """An encoder that knows the weights, and the rows with whatever else it needs."""
    comparable = (
        side.dropna(subset=["block"]) if "block" in side.columns else side for side in sides
    )
    values = reduce(DataFrame.union, (side.select("value") for side in comparable))
    counts = (
        through(values, partial(count_tokens, tokeniser), "token long, rows long")
        .groupBy("token")
        .agg(F.sum("rows").alias("rows"))
        .where((F.col("rows") > 1) | F.isnull("token"))
    )
    # No token is in more rows than there are, and nulls sort first, so the total leads.
    leading = counts.orderBy(F.desc("rows"), "token").limit(LARGEST_MODEL + 2).toArrow()
    total_rows = pc.max(leading["rows"]).as_py() or 0
    model = leading[1 : LARGEST_MODEL + 1]
    hashes, model_counts = (np.array(column.to_numpy(), np.int64) for column in model.columns)
    has_others = len(leading) > LARGEST_MODEL + 1
    if has_others:
        sides = [_with_other_counts(side, tokeniser, hashes, counts) for side in sides]
    encoder = WeightedSetEncoder.from_counts(
        tokeniser, hashes, model_counts, total_rows, has_others
    )
    return encoder, sides


def _with_other_counts(
    rows: DataFrame, tokeniser: Tokeniser, frequent: Array, counts: DataFrame
) -> DataFrame:
    schema = T.StructType([rows.schema["id"], T.StructField("token", T.LongType())])
    tokens = through(rows, partial(list_other_tokens, tokeniser, frequent), schema)
    # Spark cannot know how much a Python step gives, and might try to broadcast it.
    others = (
        tokens.join(counts.hint("merge"), "token", how="inner")
        .groupBy("id")
        .agg(F.collect_list(F.struct("token", "rows")).alias("others"))
        .select(
            "id",
            F.col("others.token").alias(OTHER_TOKENS),
            F.col("others.rows").alias(OTHER_COUNTS),
        )
    )
    return rows.join(others.hint("merge"), "id", how="left")
