"""What a job has computed anyway, and leaves for its report. Leaving it costs no Spark action."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pyspark.sql import DataFrame

from nearjoin.options import Options
from nearjoin.records.encoding import Encoder
from nearjoin.spark.comparison import compare
from nearjoin.spark.inputs import Input
from nearjoin.spark.pair_samples import KeyedPair


class Compared(NamedTuple):
    encoder: Encoder
    rows: list[DataFrame]  # for each input: `id` and `value`


def compared_in(inputs: list[Input], options: Options) -> Compared:
    """For a job that did not leave this behind."""
    encoder, values, _ = compare(inputs, options)
    sides = zip(inputs, values, strict=True)
    rows = [
        source.frame.select(source.id.alias("id"), value.alias("value")) for source, value in sides
    ]
    return Compared(encoder, rows)


@dataclass
class Trail:
    compared: Compared | None = None
    pairs: DataFrame | None = None  # stored: the pairs, the links, or the matches in a reference
    members: DataFrame | None = None  # stored: `id` and `survivor_id`, at least of those not alone
    removals: list[KeyedPair] | None = None  # a sample of removed rows with their survivors
    # Draws that sample, where the job did not need it.
    unsampled_removals: Callable[[], list[KeyedPair]] | None = None
    earlier_rows: int = 0  # in the state
