"""The goal of a join: pairs of records become pairs of rows, in bounded batches."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.filters.base import Found
from nearjoin.jit import Array, integers, kernel
from nearjoin.measures.base import Matches
from nearjoin.records.ragged import Ragged
from nearjoin.steps.ids import are_less
from nearjoin.steps.partition import Partition
from nearjoin.steps.plan import Plan

_NO_LIMIT = 1 << 62


@dataclass(frozen=True)
class Pairs:
    # Gives at least each left row's best `top_k`; the caller makes the final cut.
    top_k: int | None = None
    # Stops giving rows after this many from a partition, but goes on counting.
    most_rows: int = _NO_LIMIT
    # With `top_k`, give both directions of a pair that qualifies in either.
    either_way: bool = False

    @property
    def needs_sorted_members(self) -> bool:
        return self.top_k is not None

    def rows(
        self, plan: Plan, partition: Partition, found: Iterator[Found], counters: Counter[str]
    ) -> Iterator[list[pa.Array]]:
        directed = self.top_k is not None or not plan.measure.is_symmetric
        # Among equal partners the smallest ids win, and one of them may be the row itself.
        most_partners = min(self.top_k + 1, _NO_LIMIT) if self.top_k else _NO_LIMIT
        copies = partition.members.lengths
        for batch in found:
            matches = Matches(batch.left, batch.right, batch.score)
            if plan.self_join and directed:
                matches = _both_ways(matches)
                if not self.either_way:
                    matches = plan.measure.directed(partition.records, matches)
            wanted = self.most_rows - counters["pairs"]
            counters["pairs"] += int(row_pairs(copies, matches, directed=directed).sum())
            cursor = np.zeros(3, np.int64)
            while wanted > 0 and cursor[0] < len(matches.score):
                size = min(plan.batch_size, wanted)
                rows = Matches(integers(size), integers(size), np.empty(size))
                count = _expand(partition.members, matches, directed, most_partners, cursor, rows)
                left = partition.ids[0].take(rows.left[:count])
                right = partition.ids[1].take(rows.right[:count])
                if plan.self_join and not directed:
                    ordered = are_less(left, right)
                    left, right = pc.if_else(ordered, left, right), pc.if_else(ordered, right, left)
                yield [left, right, pa.array(rows.score[:count])]
                wanted -= count


def row_pairs(copies: Array, matches: Matches, *, directed: bool) -> Array:
    """How many pairs of rows each pair of records stands for."""
    counts = integers(len(matches.left))
    _count_pairs(copies, matches.left, matches.right, directed, counts)
    return counts


@kernel
def _count_pairs(copies: Array, left: Array, right: Array, directed: bool, counts: Array) -> None:
    for match in range(len(counts)):
        mine, theirs = copies[left[match]], copies[right[match]]
        within = mine * (mine - 1) >> (not directed)
        counts[match] = within if left[match] == right[match] else mine * theirs


def _both_ways(matches: Matches) -> Matches:
    differ = matches.left != matches.right
    return Matches(
        np.append(matches.left, matches.right[differ]),
        np.append(matches.right, matches.left[differ]),
        np.append(matches.score, matches.score[differ]),
    )


@kernel
def _expand(
    members: Ragged,
    matches: Matches,
    directed: bool,
    most_partners: int,
    cursor: Array,
    rows: Matches,
) -> int:
    """Fill `rows` from the cursor (match, left member, right member) on, and move the cursor."""
    count = 0
    first_left, first_right = cursor[1], cursor[2]
    for match in range(cursor[0], len(matches.score)):
        left, right = matches.left[match], matches.right[match]
        lefts = members.values[members.offsets[left] : members.offsets[left + 1]]
        rights = members.values[members.offsets[right] : members.offsets[right + 1]]
        for i in range(first_left, len(lefts)):
            partners = i if left == right and not directed else min(len(rights), most_partners)
            for j in range(first_right, partners):
                if count == len(rows.score):
                    cursor[0], cursor[1], cursor[2] = match, i, j
                    return count
                rows.left[count], rows.right[count] = lefts[i], rights[j]
                rows.score[count] = matches.score[match]
                count += left != right or i != j
            first_right = 0
        first_left = 0
    cursor[0] = len(matches.score)
    return count
