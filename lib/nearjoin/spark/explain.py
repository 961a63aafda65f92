"""The plan of a join and its predicted cost, without running it."""

from dataclasses import replace
from typing import Any

from nearjoin.options import Options
from nearjoin.spark.inputs import open_inputs
from nearjoin.spark.prepared import prepare
from nearjoin.spark.tables import Scratch, Table
from nearjoin.stages.plan.explanation import explain_plan


def explain_join(
    left: Table, right: Table | None, options: Options, scratch: Scratch
) -> dict[str, Any]:
    inputs = open_inputs([left] if right is None else [left, right], options, scratch)
    prepared = prepare(inputs, options)
    request = replace(prepared.request(), lists_pairs=options.top_k is None)
    counts = [side.totals.rows for side in prepared.sides]
    return explain_plan(request, prepared.samples(), counts, options.rows, options.executors)
