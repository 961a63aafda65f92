"""Checked inputs in the form that the dataflow reads. A job may search them more than once."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

from pyspark.sql import Column, DataFrame

from nearjoin.filters.base import TRIAL_SEED
from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.records.encoding import Encoder
from nearjoin.records.sets import SetEncoder
from nearjoin.spark.actions import side_by_side
from nearjoin.spark.comparison import compare
from nearjoin.spark.executors import count_cores
from nearjoin.spark.frequencies import weigh_tokens
from nearjoin.spark.inputs import Input, block_hashes
from nearjoin.spark.sampling import draw_sample
from nearjoin.spark.survey import Totals, measure_input
from nearjoin.spark.trail import Compared, Trail
from nearjoin.stages.plan.planner import Request
from nearjoin.stages.plan.trial import Sample

# Odd and far from any round number, so that nearby seeds share no draw.
_SEED_STEP = 0x1E3779B97F4A7C15


class PreparedSide(NamedTuple):
    rows: DataFrame  # `id`, `value`, `block` when blocking, and whatever else the encoder reads
    totals: Totals

    def narrowed(self, rows: DataFrame, count: int) -> "PreparedSide":
        """Some of the rows, taken to be of the usual length."""
        length = self.totals.length * count // max(self.totals.rows, 1)
        return PreparedSide(rows, Totals(count, length))


@dataclass(frozen=True)
class Prepared:
    options: Options
    encoder: Encoder
    length: Column
    cores: int
    sides: list[PreparedSide]
    either_way: bool = False  # as in `Request`

    def samples(self) -> list[Sample]:
        draws = (partial(draw_sample, side.rows, self.length, side.totals) for side in self.sides)
        return side_by_side(self.sides[0].rows.sparkSession, *draws)

    def request(self) -> Request:
        options = self.options
        return Request(
            encoder=self.encoder,
            criterion=options.criterion,
            filter=options.filter,
            recall=options.recall,
            seed=options.seed,
            either_way=self.either_way,
            cores=self.cores,
            partitions=options.partitions,
            task_memory=options.task_memory << 20,
        )

    def redrawn(self, number: int) -> "Prepared":
        """With randomness of its own for each `number` but 0.

        For the searches of one job, where the pairs that one finds decide what the next is given.
        """
        seed = (self.options.seed + number * _SEED_STEP) % TRIAL_SEED
        return replace(self, options=replace(self.options, seed=seed))

    def only(self, side: PreparedSide) -> "Prepared":
        """A self-join of these rows, scored as they are in the whole."""
        return replace(self, sides=[side])


def prepare(inputs: list[Input], options: Options, trail: Trail | None = None) -> Prepared:
    begin_stage("Checking the rows")
    encoder, values, length = compare(inputs, options)
    columns = [
        [source.id.alias("id"), value.alias("value")]
        for source, value in zip(inputs, values, strict=True)
    ]
    if options.block:
        for side, block in enumerate(block_hashes(inputs, options.block)):
            columns[side].append(block.alias("block"))
    rows = [source.frame.select(*chosen) for source, chosen in zip(inputs, columns, strict=True)]
    spark = rows[0].sparkSession
    *totals, cores = side_by_side(
        spark,
        *(partial(measure_input, *side, length) for side in zip(inputs, rows, strict=True)),
        partial(count_cores, spark),
    )
    if trail is not None:
        trail.compared = Compared(encoder, rows)
    if options.criterion.measure == "tfidf":
        begin_stage("Weighing the tokens")
        encoder, rows = weigh_tokens(cast(SetEncoder, encoder).tokeniser, rows)
    sides = [PreparedSide(*side) for side in zip(rows, totals, strict=True)]
    return Prepared(options, encoder, length, cores, sides)
