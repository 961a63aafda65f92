"""Which row of a pair is on the left."""

from collections.abc import Sequence

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import Expr, col, when
from nearjoin.stages.search.search import ENDS

LEFT_ID, RIGHT_ID = map(col, ENDS)


def oriented(edges: Table, in_order: Expr = LEFT_ID <= RIGHT_ID, keep: Sequence[str] = ()) -> Table:
    """The edges with the smaller id on the left, and of their other columns those to `keep`."""
    return edges.select(
        left_id=when(in_order, LEFT_ID, RIGHT_ID),
        right_id=when(in_order, RIGHT_ID, LEFT_ID),
        **{name: col(name) for name in keep},
    )
