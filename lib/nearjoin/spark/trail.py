"""What a job has computed anyway, and leaves for its report. Leaving it costs no Spark action."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pyspark.sql import DataFrame

from nearjoin.records.encoding import Encoder
from nearjoin.spark.pair_samples import KeyedPair


class Compared(NamedTuple):
    encoder: Encoder
    rows: list[DataFrame]  # for each input: `id` and `value`


@dataclass
class Trail:
    compared: Compared | None = None
    pairs: DataFrame | None = None  # stored: the pairs, the links, or the matches in a reference
    members: DataFrame | None = None  # stored: `id` and `survivor_id`, at least of those not alone
    removals: list[KeyedPair] | None = None  # a sample of removed rows with their survivors
    # Draws that sample, where the job did not need it.
    unsampled_removals: Callable[[], list[KeyedPair]] | None = None
    earlier_rows: int = 0  # in the state
