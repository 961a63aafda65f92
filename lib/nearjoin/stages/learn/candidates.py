"""The pairs that are scored: each record's best partners, exactly, by tf-idf on its rare keys."""

from dataclasses import dataclass, field
from functools import partial

import pyarrow as pa

from nearjoin.engines.base import Table, ascending
from nearjoin.engines.expressions import col, total
from nearjoin.stages.learn.records import Records
from nearjoin.stages.plan.partitioning import MOST_PARTITIONS
from nearjoin.stages.prepare.prepared import Prepared
from nearjoin.stages.search.ends import LEFT_ID, RIGHT_ID, oriented
from nearjoin.stages.search.search import ENDS, announce_search, pair_schema
from nearjoin.stages.tables import union_of
from nearjoin.steps.learned.keys import CandidateKeys
from nearjoin.steps.learned.postings import (
    ENTRY_SCHEMA,
    IS_SOUGHT,
    LIST_SCHEMA,
    SEEKS,
    SENT_SCHEMA,
    best_of_lists,
    gather_lists,
    route_keys,
    send_lists,
)
from nearjoin.steps.learned.weighing import first_of_each_pair

PARTNERS = 10
# From the other table's side. They are the rivals of its links.
_FEW_PARTNERS = 3
# At a task's peak, with room for estimates that are too low.
_ENTRY_BYTES, _POSTING_BYTES = 200, 24
# Fewer entries or postings than this are not worth another task.
_LEAST_STEPS = 100_000


@dataclass
class CandidateSearch:
    """Its tables have `left_id`, `right_id` and the `score` of the search, each pair once."""

    prepared: Prepared
    keys: CandidateKeys
    keys_a_row: float
    counters: list[dict[str, int]] = field(default_factory=list)

    def within(self, records: Records) -> Table:
        """With the smaller name on the left. A record that has copies is paired with itself."""
        copied = records.table.where(col("copies") > 1)
        copied = copied.select(
            left_id=col("id"), right_id=col("id"), score=col("copies") / col("copies")
        )
        return distinct(self.among([records]), copied)

    def among(self, sides: list[Records]) -> Table:
        """For records of one table. With the smaller name on the left."""
        return oriented(self.best(sides, PARTNERS), keep=["score"])

    def across(self, sides: list[Records], leading: int) -> Table:
        """The side that is `leading` gets more partners."""
        counts = [PARTNERS if side == leading else _FEW_PARTNERS for side in range(2)]
        back = self.best(sides[::-1], counts[1]).with_columns(left_id=RIGHT_ID, right_id=LEFT_ID)
        return distinct(self.best(sides, counts[0]), back)

    def best(self, sides: list[Records], count: int) -> Table:
        rows = [side.totals.rows for side in sides]
        announce_search(rows, f"for the best {count}", "inverted-index")
        entries = self.keys_a_row * sum(rows)
        memory = self.prepared.task_memory
        tasks = self._tasks(entries, _ENTRY_BYTES * entries)
        roles = [SEEKS, IS_SOUGHT] if len(sides) > 1 else [SEEKS | IS_SOUGHT]
        steps = (partial(route_keys, self.keys, role, tasks, memory) for role in roles)
        routed = union_of(
            side.table.drop("copies").map(step, ENTRY_SCHEMA)
            for side, step in zip(sides, steps, strict=True)
        )
        gather = partial(gather_lists, self.keys.most_rows)
        lists = routed.exchange("partition", tasks, direct=True).map(gather, LIST_SCHEMA)
        stored = lists.materialise(**{name: total(col(name)) for name in ("postings", "visits")})
        postings, visits = (each or 0 for each in stored.measured.values())

        # A task gets no list twice, and none that its own rows do not walk.
        fits = _POSTING_BYTES * postings <= memory
        tasks = self._tasks(visits, 0 if fits else _POSTING_BYTES * visits)
        sent = stored.table.map(partial(send_lists, tasks), SENT_SCHEMA)
        schema = pair_schema(pa.int64(), pa.int64(), counted=True)
        search = partial(best_of_lists, count, schema)
        found = sent.exchange("partition", tasks, direct=True).map(search, schema).materialise()
        self.counters += found.counters
        return found.table

    def _tasks(self, steps: float, memory: float) -> int:
        cores = min(self.prepared.engine.cores, int(steps / _LEAST_STEPS) + 1)
        waves = int(memory / self.prepared.task_memory / cores) + 1
        return self.prepared.options.partitions or min(waves * cores, MOST_PARTITIONS)


def distinct(*pairs: Table) -> Table:
    """With its best score. A left record's pairs come together, so scoring tokenises it once."""
    order = [*ascending(*ENDS), ("score", "descending")]
    in_order = union_of(pairs).exchange("left_id", order=order)
    return in_order.map(first_of_each_pair, in_order.schema)


def with_fields(pairs: Table, sides: list[Records]) -> Table:
    """Add `left_fields` and `right_fields`."""
    for end, side in (("right", sides[-1]), ("left", sides[0])):
        fields = side.table.select(**{f"{end}_id": col("id"), f"{end}_fields": col("value")})
        pairs = pairs.join(fields, f"{end}_id", "inner", side.totals.rows)
    return pairs
