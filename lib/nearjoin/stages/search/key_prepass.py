"""The key pre-pass on tables. It leaves the rows that share a key, with their groups."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from nearjoin.engines.base import COUNTERS, Table
from nearjoin.engines.expressions import (
    Aggregate,
    Expr,
    coalesce,
    col,
    count_elements,
    floor,
    greatest,
    lit,
    log2,
    total,
    xxhash64,
)
from nearjoin.stages.plan.sampling import own_id
from nearjoin.stages.prepare.prepared import Prepared, PreparedSide
from nearjoin.stages.prepare.validation import Totals
from nearjoin.stages.search.shuffle import shuffle
from nearjoin.steps.grouped import GROUPS
from nearjoin.steps.key_prepass import (
    GROUPS_SCHEMA,
    KEYS_SCHEMA,
    find_groups,
    list_keys,
    relay_keys,
)
from nearjoin.steps.plan import Plan

_HASH_BITS = 53


def run_prepass(plan: Plan, prepared: Prepared) -> tuple[Prepared, Sequence[dict[str, int]]]:
    """The rows that are in a group, and each task's counters."""
    handled = [
        side.rows.with_columns(handle=_handle(side.rows, prepared.length, number))
        for number, side in enumerate(prepared.sides)
    ]
    keys = shuffle([rows.drop("id") for rows in handled], list_keys, relay_keys, plan, KEYS_SCHEMA)
    memberships = keys.map(partial(find_groups, plan), GROUPS_SCHEMA)
    by_handle = {GROUPS: Aggregate("set", col("group")), COUNTERS: greatest(col("counters"))}
    groups = memberships.aggregate(["handle"], **by_handle).materialise(
        memberships=total(count_elements(col(GROUPS)))
    )
    # A handle's groups are numbers, which take far less room than a row.
    as_rows, sides = (groups.measured["memberships"] or 0) // 4, []
    for rows in handled:
        # Stored, as it is read twice, and measured, as it may have the longest of the rows.
        grouped = rows.join(groups.table, "handle", "inner", as_rows).drop("handle")
        stored = grouped.materialise(length=total(prepared.length))
        totals = Totals(stored.rows, stored.measured["length"] or 0)
        sides.append(PreparedSide(stored.table, totals))
    return replace(prepared, sides=sides), groups.counters


def _handle(rows: Table, length: Expr, side: int) -> Expr:
    rough_length = floor(log2(coalesce(length, lit(0)) + 1) * 2)
    id_hash = xxhash64(col(own_id(rows))) >> (64 - _HASH_BITS)
    return (rough_length * (1 << _HASH_BITS) + id_hash) * 2 + side
