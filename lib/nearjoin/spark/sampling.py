"""The planner's sample: a bounded number of rows, drawn by a hash of the id."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nearjoin.spark.survey import LONGEST_SAMPLED, Totals
from nearjoin.stages.plan.trial import Sample

DRAWS = 1 << 40
_SAMPLE_ROWS = 30_000
_SAMPLE_LENGTH = 1_500_000
# Long records need more than `_SAMPLE_LENGTH` to show which tokens are common.
_LEAST_ROWS, _MOST_LENGTH = 2_000, 16_000_000


def draw_sample(rows: DataFrame, length: Column, totals: Totals) -> Sample:
    """The same rows whatever their order or partitioning."""
    rate, key = sampling_rate(totals), own_id(rows)
    drawn = F.pmod(F.xxhash64(F.lit("sample"), key), F.lit(DRAWS)) < int(rate * DRAWS)
    # A null length is a row that cannot be compared, which a whole sample must still count.
    sample = rows.where(drawn & (F.coalesce(length, F.lit(0)) <= LONGEST_SAMPLED)).toArrow()
    return Sample(sample.sort_by(key), rate, is_whole=len(sample) == totals.rows)


def sampling_rate(totals: Totals) -> float:
    wanted = min(_SAMPLE_ROWS, max(_SAMPLE_LENGTH / totals.mean_length, _LEAST_ROWS))
    return min(min(wanted, _MOST_LENGTH / totals.mean_length) / max(totals.rows, 1), 1)


def own_id(rows: DataFrame) -> str:
    """Stored rows go by their cluster's id, and bring their own along."""
    return "row_id" if "row_id" in rows.columns else "id"
