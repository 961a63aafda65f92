"""Which row of a pair is on the left."""

from collections.abc import Sequence

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import Expr, col, when
from nearjoin.stages.search.search import ENDS

_LEFT, _RIGHT = map(col, ENDS)


def oriented(edges: Table, in_order: Expr = _LEFT <= _RIGHT, keep: Sequence[str] = ()) -> Table:
    """The edges with the smaller id on the left, and of their other columns those to `keep`."""
    return edges.select(
        left_id=when(in_order, _LEFT, _RIGHT),
        right_id=when(in_order, _RIGHT, _LEFT),
        **{name: col(name) for name in keep},
    )
