"""The search that every job shares: plan, map to keys, shuffle by partition, verify."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa

from nearjoin.engines.base import COUNTERS, Table
from nearjoin.engines.expressions import col, xxhash64
from nearjoin.progress import begin_stage
from nearjoin.stages.plan.planner import PlanChoice, make_plan, plan_groups
from nearjoin.stages.plan.sampling import draw_samples, request_for
from nearjoin.stages.prepare.prepared import Prepared
from nearjoin.stages.search.shuffle import shuffle
from nearjoin.steps.plan import Plan
from nearjoin.steps.relay import relay_blocks
from nearjoin.steps.route_records import route_records
from nearjoin.steps.search_partition import Goal, broadcast_search, search_partition
from nearjoin.steps.shuffle_blocks import SHUFFLE_SCHEMA

logger = logging.getLogger("nearjoin")

ENDS = ("left_id", "right_id")
_SUMMED = ("candidates", "verified", "pairs", "shuffled_bytes", "shuffle_blocks")
_ENORMOUS = 1e9


def pair_schema(left: pa.DataType, right: pa.DataType, *, counted: bool = False) -> pa.Schema:
    fields = {"left_id": left, "right_id": right, "score": pa.float64()}
    return pa.schema(fields | ({COUNTERS: pa.string()} if counted else {}))


@dataclass(frozen=True)
class PlannedSearch:
    choice: PlanChoice
    rows: list[Table]  # for each input: `id`, `value`, and `block` when blocking
    row_counts: list[int]
    id_types: list[pa.DataType]  # as the steps get them
    # The rows that a key pre-pass left and their plan, or else all rows and the chosen plan.
    final_plan: Plan
    final_rows: list[Table]
    prepass_counters: Sequence[dict[str, int]] = ()

    @property
    def plan(self) -> Plan:
        return self.choice.plan

    @property
    def filter_name(self) -> str:
        return self.plan.filter.name

    @property
    def recall(self) -> float:
        return self.plan.filter.recall

    def pairs(self, goal: Goal, *, counted: bool = True) -> Table:
        """`left_id`, `right_id` and `score`, not yet computed, and if `counted` the counters."""
        plan, rows = self.final_plan, self.final_rows
        schema = pair_schema(self.id_types[0], self.id_types[-1], counted=counted)
        if plan.broadcast is not None:
            larger = rows[1 - plan.broadcast.side]
            return larger.map(partial(broadcast_search, plan, goal, schema), schema)
        if len(plan.hot_records):
            rows = [side.with_columns(id_hash=xxhash64(col("id"))) for side in rows]
        blocks = shuffle(rows, route_records, relay_blocks, plan, SHUFFLE_SCHEMA)
        return blocks.map(partial(search_partition, plan, goal, schema), schema)

    def facts(self, counters: Sequence[dict[str, int]]) -> dict[str, Any]:
        """For run.json, from the counters of each partition."""
        final = self.final_plan
        return {
            "filter": self.filter_name,
            "filter_setting": self.plan.filter.setting,
            "recall": self.recall,
            **counted_facts(self.row_counts, counters, self.choice.skipped, *self.prepass_counters),
            "partitions": len(counters) if final.broadcast else final.routes.partitions,
            "broadcast": self.plan.broadcast is not None,
            "census": self.plan.by_prepass,
            "census_keys_by_partition": _largest_first(self.prepass_counters, "prepass_keys"),
        }


def counted_facts(
    row_counts: list[int], counters: Sequence[dict[str, int]], *earlier: dict[str, int]
) -> dict[str, Any]:
    """From the counters of each partition, and those of any steps before.

    The last four are those of a plain shuffle, and other searches replace them.
    """
    total: Counter[str] = Counter()
    for each in (*earlier, *counters):
        total.update(each)
    skipped: list[Counter[str]] = [Counter() for _ in row_counts]
    for name, count in sorted(total.items()):
        if name.startswith("skipped:") and count:
            _, side, reason = name.split(":")
            skipped[int(side)][reason] = count
    return {
        "rows": sum(row_counts),
        "rows_by_table": row_counts,
        "skipped": dict(sum(skipped, Counter[str]())),
        "skipped_by_table": [dict(side) for side in skipped],
        "keys": total["keys"] + total["prepass_keys"],
        **{name: total[name] for name in _SUMMED},
        "keys_made": total["keys_made"] + total["prepass_keys"],
        "candidates_by_partition": _largest_first(counters, "candidates"),
        "partitions": len(counters),
        "broadcast": False,
        "census": False,
        "census_keys_by_partition": [],
    }


def plan_search(
    prepared: Prepared, *, lists_pairs: bool, only_a_forest: bool = False
) -> PlannedSearch:
    """Plan from a sample of the rows. Only the sample reaches the driver."""
    begin_stage("Planning")
    samples = draw_samples(prepared)
    request = replace(request_for(prepared), lists_pairs=lists_pairs, only_a_forest=only_a_forest)
    choice = make_plan(request, samples)
    announce_search(prepared.row_counts, f"at {request.criterion.limit}", choice.plan.filter.name)
    if lists_pairs and choice.expected_pairs >= _ENORMOUS:
        logger.warning(
            "About %s pairs will be listed, by the sample. If that is more than you meant, stop "
            "now and use a stricter limit, --top-k, --block or dedup.",
            f"{float(f'{choice.expected_pairs:.2g}'):,.0f}",
        )
    rows, id_types = [side.rows for side in prepared.sides], [s.rows["id"].type for s in samples]
    search = PlannedSearch(choice, rows, prepared.row_counts, id_types, choice.plan, rows)
    if not choice.plan.by_prepass:
        return search
    from nearjoin.stages.search.key_prepass import run_prepass

    grouped, counters = run_prepass(choice.plan, prepared)
    begin_stage(f"Searching the {sum(grouped.row_counts):,} rows that share a key")
    plan = plan_groups(request, choice.plan, draw_samples(grouped))
    rows = [side.rows for side in grouped.sides]
    return replace(search, final_plan=plan, final_rows=rows, prepass_counters=counters)


def announce_search(row_counts: list[int], aim: str, filter_name: str) -> None:
    rows = " against ".join(f"{count:,}" for count in row_counts)
    begin_stage(f"Searching {rows} rows {aim} (filter: {filter_name})", input_accepted=True)


def _largest_first(counters: Sequence[dict[str, int]], name: str) -> list[int]:
    return sorted((each.get(name, 0) for each in counters), reverse=True)
