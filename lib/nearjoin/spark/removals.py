"""A bounded sample of removed rows, scored against their survivors on the driver."""

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F

from nearjoin.spark.clusters import Clusters
from nearjoin.spark.pair_samples import KeyedPair
from nearjoin.spark.prepared import Prepared
from nearjoin.steps.rescoring import score_pairs

_MOST_PAIRS, _MOST_LENGTH = 2000, 4_000_000
_STEPS = 1 << 16


def sample_removals(clusters: Clusters, prepared: Prepared, removed: int) -> list[KeyedPair]:
    """In an order that is random but always the same. Rows that are not similar have no score."""
    wanted = min(_MOST_PAIRS, _MOST_LENGTH / prepared.sides[0].totals.mean_length)
    # Pairs of unusually long rows are thinned, so that each brings a bounded length on average.
    chance = F.pmod(F.xxhash64("pair"), F.lit(_STEPS)) + 1
    affordable = prepared.length.cast("double") * chance <= _STEPS * 2 * _MOST_LENGTH / wanted
    every = max(int(removed / wanted), 1)
    ends = clusters.members.where(
        f"id != survivor_id AND pmod(xxhash64(id), {every}) = 0"
    ).selectExpr("xxhash64(id) AS pair", "posexplode(array(id, survivor_id)) AS (place, id)")
    (rows,) = clusters.dataflow.rows
    joined = rows.join(F.broadcast(ends), "id", how="inner").where(affordable)
    drawn = (
        joined.withColumn("id", F.xxhash64("id"))
        .toArrow()
        .sort_by([("pair", "ascending"), ("place", "ascending")])
    )
    pairs = drawn["pair"].to_numpy()
    # One of the two may have been thinned out.
    firsts = np.flatnonzero(pairs[:-1] == pairs[1:])
    if not len(firsts):
        return []
    left, right = (drawn.take(firsts + end).to_struct_array() for end in (0, 1))
    scored = score_pairs(
        clusters.dataflow.plan, pa.table({"left": left, "right": right}).to_batches()
    )
    return [KeyedPair(*row.values()) for batch in scored for row in batch.to_pylist()]
