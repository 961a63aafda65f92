"""The search of a batch against the stored rows and itself.

A row goes by the name of its cluster, so the edges connect new rows with old clusters, and no
stored row is ever looked up or rewritten.
"""

from collections import Counter
from dataclasses import replace
from functools import partial
from operator import add
from typing import Any

import pyarrow as pa

from nearjoin.engines.base import Stored, Table
from nearjoin.engines.expressions import coalesce, col, lit, struct
from nearjoin.stages.plan.sampling import request_for
from nearjoin.stages.plan.small_batch import SAMPLED_ROWS, may_prefilter, plan_prefiltered
from nearjoin.stages.plan.trial import Sample
from nearjoin.stages.prepare.incoming_batch import IncomingBatch
from nearjoin.stages.prepare.prepared import Prepared, PreparedSide
from nearjoin.stages.prepare.validation import Totals
from nearjoin.stages.search.large_batch import thinned
from nearjoin.stages.search.search import (
    ENDS,
    PlannedSearch,
    announce_search,
    pair_schema,
    plan_search,
)
from nearjoin.stages.tables import union_of
from nearjoin.state.snapshot import StateSnapshot
from nearjoin.steps.search_stored import search_stored
from nearjoin.steps.spanning import ForestOfClusters

# A batch with this share of all rows is cheaper to join as a part of them than against them, where
# it would travel twice and meet itself.
_SELF_JOINED = 0.2
# To put so many rows in a Bloom filter costs about as much as to search one.
_MOST_NEW_TO_OLD = 5


def search_batch(
    prepared: Prepared, batch: IncomingBatch, snapshot: StateSnapshot
) -> tuple[list[Stored], dict[str, Any]]:
    """Tables of edges between clusters, and the facts. `prepared` reads stored values."""
    prepared = replace(prepared.redrawn(len(snapshot.batches)), either_way=True)
    rows, counts = _named(batch.rows), [batch.new.rows, snapshot.row_count + batch.new.rows]

    if snapshot.row_count and batch.is_small:
        draw = partial(_first_stored, snapshot)
        if planned := plan_prefiltered(request_for(prepared), rows.collect(), draw):
            choice, tested = planned
            # The engine searches the stored rows. The driver has the batch, and so searches that.
            limit = prepared.options.criterion.limit
            announce_search(counts, f"at {limit}", choice.plan.filter.name)
            names = rows.type_of("id")
            search = PlannedSearch(choice, [], counts, [names], choice.plan, [rows, rows])
            schema = pair_schema(names, names, counted=True)
            blocks = {"block"}.intersection(prepared.sides[0].rows.columns)
            stored = snapshot.read("rows", "cluster", "value", *blocks)
            edges = prepared.engine.run_concurrently(
                stored.map(partial(search_stored, choice.plan, tested, schema), schema).materialise,
                search.pairs(ForestOfClusters()).materialise,
            )
            return edges, search.facts([each for part in edges for each in part.counters])

    new = PreparedSide(rows.on(prepared.engine), batch.new)
    old, is_thinned = (
        PreparedSide(_named(snapshot.rows), Totals(snapshot.row_count, snapshot.length)),
        False,
    )
    if not batch.is_small and _is_worth_thinning(prepared, new, old):
        left = thinned(prepared, new, old.rows, _first_stored(snapshot))
        old, is_thinned = left or old, left is not None
    everything = Totals(*map(add, old.totals, new.totals))
    sides = [new, PreparedSide(old.rows.union(new.rows), everything)] if old.totals.rows else [new]
    # Stored rows that qualify are in one cluster already, unless a recall under 1 has missed them.
    if prepared.options.recall == 1 and batch.new.rows >= _SELF_JOINED * everything.rows:
        sides = sides[-1:]
    # A row travels many times, and so only with its cluster's id.
    short = struct(id=col("id").field("id"))
    sides = [side._replace(rows=side.rows.with_columns(id=short)) for side in sides]
    search = plan_search(replace(prepared, sides=sides), lists_pairs=False, only_a_forest=True)
    found = search.pairs(ForestOfClusters()).materialise()
    facts = search.facts(found.counters)
    if len(sides) == 1 and not is_thinned:  # The stored rows were counted in their own batches.
        earlier = sum((Counter(each.facts["skipped"]) for each in snapshot.batches), Counter[str]())
        facts["skipped_by_table"] = [dict(Counter(facts["skipped"]) - earlier)]
    clusters = (
        old.rows.select(cluster=col("id")) if is_thinned else snapshot.read("rows", "cluster")
    )
    return [_with_whole_names(found, clusters, snapshot)], facts


def _is_worth_thinning(prepared: Prepared, new: PreparedSide, old: PreparedSide) -> bool:
    has_both = 0 < new.totals.rows <= _MOST_NEW_TO_OLD * old.totals.rows
    return has_both and may_prefilter(request_for(prepared))


def _with_whole_names(edges: Stored, stored: Table, snapshot: StateSnapshot) -> Stored:
    """An id that no `cluster` of the stored rows has is that of a new row."""
    number, table = lit(snapshot.next_number, pa.int32()), edges.table
    ids = {end: col(end).field("id") for end in ENDS}
    names = {end: struct(batch=number, id=each, survivor_id=each) for end, each in ids.items()}
    if snapshot.row_count:
        ends = union_of(table.select(id=each) for each in ids.values())
        key = {"id": col("cluster").field("id")}
        old = stored.join(ends, key, "semi", 2 * edges.rows).aggregate(["cluster"]).materialise()
        for end, each in ids.items():
            known = old.table.select(**key, **{f"old {end}": col("cluster")})
            table = table.join(known, {"id": each}, "left", old.rows)
            names[end] = coalesce(col(f"old {end}"), names[end])
    named = table.select(**names)
    return edges._replace(table=named.stored() if snapshot.row_count else named)


def _first_stored(snapshot: StateSnapshot) -> Sample:
    """A random sample would cost a pass over the state, and only the time depends on it."""
    rows = snapshot.read("rows", "cluster", "value", "block")
    rows = rows.select("value", "block", id=col("cluster"))
    drawn = rows.collect(max(SAMPLED_ROWS // (snapshot.length // snapshot.row_count // 256 + 1), 1))
    return Sample(drawn, min(len(drawn) / snapshot.row_count, 1))


def _named(rows: Table) -> Table:
    return rows.where(col("is_new")).select("value", "block", id=col("cluster"), row_id=col("id"))
