"""The final cut of each left row's best partners."""

from nearjoin.engines.base import Order, Table, ascending
from nearjoin.measures.catalogue import Criterion


def best_first(criterion: Criterion) -> Order:
    """Of pairs. Ties go to the smaller ids."""
    direction = "ascending" if criterion.is_distance else "descending"
    return [("score", direction), *ascending("left_id", "right_id")]


def best_partners(pairs: Table, count: int | None, criterion: Criterion) -> Table:
    return pairs if count is None else pairs.top(count, best_first(criterion), by="left_id")
