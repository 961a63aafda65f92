"""Choosing links: the best score first, ties by left id and then right id.

One to one, the greedy choice is sequential only within a connected component, so components are
spread over tasks. Each streams its pairs in order, from an external sort, and holds only its links.
"""

from nearjoin.engines.base import Order, Stored, Table
from nearjoin.engines.expressions import col, lit, xxhash64
from nearjoin.stages.resolve.components import connected_components
from nearjoin.stages.search.search import ENDS
from nearjoin.stages.tables import count_rows, union_of
from nearjoin.steps.graphs import match_greedily

# Taking the pairs that are best for both their rows is repeated while it leaves less than this.
_WORTHWHILE_SHARE = 0.7


def choose_links(pairs: Stored, match: str, small: int, best_first: Order) -> Stored:
    if match == "one-to-one":
        return one_to_one(pairs.table, pairs.rows, small, best_first).materialise()
    return pairs.table.top(1, best_first, by=ENDS[match == "one-to-many"]).materialise()


def count_linked(links: Stored, match: str) -> list[int]:
    """How many rows of each table have a link."""
    shared = {"many-to-one": "right_id", "one-to-many": "left_id"}.get(match)
    return [count_rows(links.table.aggregate([e])) if e == shared else links.rows for e in ENDS]


def one_to_one(pairs: Table, count: int, small: int, best_first: Order) -> Table:
    """`pairs` has `count` rows. Up to `small` of them are matched in one task."""
    settled = []
    # These rounds break up the giant component that a low threshold makes.
    while count > small:
        by_left, by_right = (pairs.top(1, best_first, by=end) for end in ENDS)
        mutual = by_left.join(by_right, ENDS, "semi").stored()
        settled.append(mutual)
        before = count
        free = pairs.join(mutual, "left_id", "anti").join(mutual, "right_id", "anti")
        pairs, count, *_ = free.materialise()
        if count > _WORTHWHILE_SHARE * before:
            break

    if count > small:
        labelled, tasks = _with_components(pairs, count, small), count // small + 1
        in_order = labelled.exchange("cluster_id", tasks, best_first).drop("cluster_id")
    else:
        in_order = pairs.exchange(None, order=best_first)
    return union_of([in_order.map(match_greedily, pairs.schema), *settled])


def _with_components(pairs: Table, count: int, small: int) -> Table:
    # Hashes give both tables' ids one type. A collision only puts two components in one task.
    left, right = (xxhash64(lit(end), col(end)) for end in ENDS)
    labels = connected_components(pairs.select(left_id=left, right_id=right), count, small)
    return pairs.join(labels, {"id": left}, "inner")
