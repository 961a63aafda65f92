"""The goal of deduplication: just enough edges to connect what the qualifying pairs connect."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.filters.base import Found
from nearjoin.jit import integers
from nearjoin.jit.forest import unite_each
from nearjoin.measures.base import matches_itself
from nearjoin.steps.graphs import stars_of
from nearjoin.steps.ids import are_equal
from nearjoin.steps.partition import Partition
from nearjoin.steps.plan import Plan


@dataclass(frozen=True)
class SpanningForest:
    """A partition gives a star for each of its components: at most one edge for each row."""

    needs_sorted_members: ClassVar[bool] = False

    def rows(
        self,
        plan: Plan,
        partition: Partition,
        found: Iterator[Found],
        counters: Counter[str],  # noqa: ARG002
    ) -> Iterator[list[pa.Array]]:
        # The search skips what it has connected, so there are about as many of these as records.
        ends = [np.stack([batch.left, batch.right]) for batch in found]
        left, right = np.concatenate([integers(0).reshape(2, 0), *ends], axis=1)
        members = partition.members
        parents = np.arange(members.rows)
        unite_each(parents, left, right)
        # Copies are connected only through a match, for a record need not qualify with itself.
        matched = np.zeros(members.rows, np.bool_)
        matched[left] = matched[right] = True
        rows, ids = members.values, partition.ids[0]
        if plan.self_join:
            repeated = np.flatnonzero(members.lengths > 1)
            matched[repeated] |= matches_itself(plan.measure, partition.records, repeated)
        else:
            # The two tables are parts of one, with ids of one type but for their nullability.
            is_right = np.isin(np.arange(members.rows), right, kind="table")
            rows = rows + len(ids) * np.repeat(is_right, members.lengths)
            ids = pa.concat_arrays([ids.cast(partition.ids[1].type), partition.ids[1]])
        centres = np.repeat(rows[members.offsets[parents]], members.lengths)
        wanted = np.repeat(matched, members.lengths) & (centres != rows)
        centres, rows = centres[wanted], rows[wanted]
        for start in range(0, len(rows), plan.batch_size):
            batch = slice(start, start + plan.batch_size)
            edge = [ids.take(centres[batch]), ids.take(rows[batch])]
            yield [*edge, pa.nulls(len(edge[0]), pa.float64())]


@dataclass(frozen=True)
class ForestOfClusters(SpanningForest):
    """For rows that go by the name of their cluster: a name has one edge in a batch, or none."""

    def rows(
        self, plan: Plan, partition: Partition, found: Iterator[Found], counters: Counter[str]
    ) -> Iterator[list[pa.Array]]:
        for left, right, _ in super().rows(plan, partition, found, counters):
            stars = stars_of(pa.table({"left_id": left, "right_id": right}))
            names, centres = (column.combine_chunks() for column in stars.columns)
            is_edge = pc.invert(are_equal(names.field("id"), centres.field("id")))
            edge = [names.filter(is_edge), centres.filter(is_edge)]
            yield [*edge, pa.nulls(len(edge[0]), pa.float64())]
