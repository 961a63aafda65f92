"""Checked inputs in the form that a search reads. A job may search them more than once."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

from nearjoin.engines.base import Engine, Table
from nearjoin.engines.expressions import Expr
from nearjoin.filters.base import TRIAL_SEED
from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.records.encoding import Encoder
from nearjoin.records.sets import SetEncoder
from nearjoin.stages.prepare.comparison import compare
from nearjoin.stages.prepare.inputs import Input
from nearjoin.stages.prepare.validation import Totals, validate

# Odd and far from any round number, so that nearby seeds share no draw.
_SEED_STEP = 0x1E3779B97F4A7C15
# With ids of some tens of bytes.
_BYTES_PER_EDGE = 256


class PreparedSide(NamedTuple):
    rows: Table  # `id`, `value`, `block` when blocking, and whatever else the encoder reads
    totals: Totals

    def narrowed(self, rows: Table, count: int) -> "PreparedSide":
        return PreparedSide(rows, self.totals.of_some(count))


@dataclass(frozen=True)
class Prepared:
    engine: Engine
    options: Options
    encoder: Encoder
    length: Expr  # about how many tokens a row's `value` has
    sides: list[PreparedSide]
    # Whether two sides are parts of one table, so that a pair may qualify in either direction.
    either_way: bool = False
    compared: tuple[str, ...] = ()  # the first input's names of the columns
    note: str | None = None  # on how the columns are read, for the summary

    @property
    def row_counts(self) -> list[int]:
        return [side.totals.rows for side in self.sides]

    @property
    def task_memory(self) -> int:
        return self.engine.task_memory(self.options.task_memory << 20)

    @property
    def edges_a_task(self) -> int:
        """How many edges of a graph one task can hold."""
        return self.task_memory // _BYTES_PER_EDGE

    def redrawn(self, number: int) -> "Prepared":
        """With another seed for each `number` but 0.

        Two searches need independent seeds if the pairs of one decide which rows the other gets.
        """
        seed = (self.options.seed + number * _SEED_STEP) % TRIAL_SEED
        return replace(self, options=replace(self.options, seed=seed))

    def only(self, side: PreparedSide) -> "Prepared":
        """A self-join of these rows, scored as they are in the whole."""
        return replace(self, sides=[side])


def prepare(inputs: list[Input], options: Options) -> Prepared:
    begin_stage("Checking the rows")
    engine = inputs[0].rows.engine
    encoder, rows, length, note = compare(inputs, options)
    *totals, _ = engine.run_concurrently(
        *(partial(validate, *side, length) for side in zip(inputs, rows, strict=True)),
        lambda: engine.cores,  # Spark takes an action to find out.
    )
    if options.criterion.measure == "tfidf":
        from nearjoin.stages.prepare.token_weights import weigh_tokens

        begin_stage("Weighing the tokens")
        encoder, rows = weigh_tokens(cast(SetEncoder, encoder).tokeniser, rows)
    sides = [PreparedSide(*side) for side in zip(rows, totals, strict=True)]
    compared = tuple(inputs[0].on)
    return Prepared(engine, options, encoder, length, sides, compared=compared, note=note)
