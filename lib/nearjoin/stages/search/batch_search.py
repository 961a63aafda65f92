"""The search of a batch against the stored rows and itself.

A row goes by the name of its cluster, so the edges connect new rows with old clusters, and no
stored row is ever looked up or rewritten.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from nearjoin.engines.base import Stored, Table
from nearjoin.engines.expressions import col
from nearjoin.stages.plan.sampling import request_for
from nearjoin.stages.plan.small_batch import SAMPLED_ROWS, plan_prefiltered
from nearjoin.stages.plan.trial import Sample
from nearjoin.stages.prepare.incoming_batch import IncomingBatch
from nearjoin.stages.prepare.prepared import Prepared, PreparedSide
from nearjoin.stages.prepare.validation import Totals
from nearjoin.stages.search.search import PlannedSearch, announce_search, pair_schema, plan_search
from nearjoin.state.snapshot import StateSnapshot
from nearjoin.steps.search_stored import SEARCHED_COLUMNS, search_stored
from nearjoin.steps.spanning import ForestOfClusters


def search_batch(
    prepared: Prepared, batch: IncomingBatch, snapshot: StateSnapshot
) -> tuple[list[Stored], dict[str, Any]]:
    """Tables of edges between clusters, and the facts. `prepared` reads stored values."""
    prepared = replace(prepared.redrawn(len(snapshot.batches)), either_way=True)
    everything = Totals(snapshot.row_count + batch.new.rows, snapshot.length + batch.new.length)
    rows, counts = _named(batch.rows), [batch.new.rows, everything.rows]

    if snapshot.row_count and batch.is_small:
        draw = partial(_first_stored, snapshot)
        choice = plan_prefiltered(request_for(prepared), rows.collect(), draw)
        if choice is not None:
            # The engine searches the stored rows. The driver has the batch, and so searches that.
            announce_search(counts, prepared.options, choice.plan)
            names = rows.type_of("id")
            search = PlannedSearch(choice, [], counts, [names], choice.plan, [rows, rows])
            schema = pair_schema(names, names, counted=True)
            stored = snapshot.read("rows", *SEARCHED_COLUMNS)
            edges = prepared.engine.run_concurrently(
                stored.map(partial(search_stored, choice.plan, schema), schema).materialise,
                search.pairs(ForestOfClusters()).materialise,
            )
            return edges, search.facts([each for part in edges for each in part.counters])

    rows = rows.on(prepared.engine)
    sides = [PreparedSide(rows, batch.new)]
    if snapshot.row_count:
        sides.append(PreparedSide(_named(snapshot.rows).union(rows), everything))
    search = plan_search(replace(prepared, sides=sides), lists_pairs=False, only_a_forest=True)
    found = search.pairs(ForestOfClusters()).materialise()
    return [found], search.facts(found.counters)


def _first_stored(snapshot: StateSnapshot) -> Sample:
    """A random sample would cost a pass over the state, and only the time depends on it."""
    rows = snapshot.read("rows", *SEARCHED_COLUMNS).select("value", "block", id=col("cluster"))
    drawn = rows.collect(max(SAMPLED_ROWS // (snapshot.length // snapshot.row_count // 256 + 1), 1))
    return Sample(drawn, min(len(drawn) / snapshot.row_count, 1))


def _named(rows: Table) -> Table:
    return rows.where(col("is_new")).select("value", "block", id=col("cluster"), row_id=col("id"))
