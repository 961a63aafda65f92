"""The map step and the exchange, which the search and the key pre-pass share."""

from collections.abc import Callable, Iterable
from functools import partial

import pyarrow as pa

from nearjoin.engines.base import Table
from nearjoin.stages.tables import union_of
from nearjoin.steps.plan import Plan

MapStep = Callable[[Plan, int, Iterable[pa.RecordBatch]], Iterable[pa.RecordBatch]]
RelayStep = Callable[[Plan, Iterable[pa.RecordBatch]], Iterable[pa.RecordBatch]]


def shuffle(
    sides: list[Table], step: MapStep, relay: RelayStep, plan: Plan, schema: pa.Schema
) -> Table:
    """Pass each side through the step, and gather what that gives by its column `partition`."""
    both = union_of(rows.map(partial(step, plan, side), schema) for side, rows in enumerate(sides))
    if plan.relays:
        both = both.exchange("partition", plan.relays.groups * plan.relays.tasks, direct=True)
        both = both.map(partial(relay, plan), schema)
    return both.exchange("partition", plan.routes.partitions, direct=True)
