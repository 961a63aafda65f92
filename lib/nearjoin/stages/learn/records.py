"""The distinct rows of an input, each named by a hash of its contents.

Everything that is learned goes by that name, and so depends neither on ids nor on the rows' order.
"""

from typing import NamedTuple

import pyarrow as pa

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import (
    Aggregate,
    col,
    count,
    count_bytes,
    is_null,
    join_elements,
    least,
    lit,
    total,
    xxhash64,
)
from nearjoin.stages.plan.sampling import DRAWS
from nearjoin.stages.prepare.validation import Totals
from nearjoin.stages.tables import union_of

_SAMPLE_ROWS, _SAMPLE_BYTES = 50_000, 8 << 20
LENGTH = count_bytes(join_elements(col("value")))


class Records(NamedTuple):
    members: Table  # the rows that can be compared: `id`, and the name of their `record`
    table: Table  # `id`, the fields as `value`, `copies`, and `block` when blocking
    totals: Totals
    rows: int  # that the records stand for

    def only(self, table: Table, count: int) -> "Records":
        return self._replace(table=table, totals=self.totals.of_some(count))


def records_of(rows: Table, side: int) -> Records:
    """`rows` have `id`, `fields` and perhaps `block`. Two sides share no name."""
    blocks = {"block": col("block")} if "block" in rows.columns else {}
    rows = rows.select("id", value=col("fields"), **blocks)
    is_comparable = (LENGTH > 0) & ~is_null(col("block")) if blocks else LENGTH > 0
    name = xxhash64(lit(side), col("value"), *blocks.values())
    rows = rows.where(is_comparable).with_columns(record=name).stored()
    first = {"value": Aggregate("min_by", col("value"), col("record"))}
    first |= {name: least(block) for name, block in blocks.items()}
    distinct = rows.aggregate(["record"], copies=count(), **first)
    stored = distinct.select("copies", *first, id=col("record")).materialise(
        length=total(LENGTH), copies=total(col("copies"))
    )
    totals = Totals(stored.rows, stored.measured["length"] or 0)
    members = rows.select("id", "record").stored()
    return Records(members, stored.table, totals, stored.measured["copies"] or 0)


def draw_fields(sides: list[Records], seed: int) -> pa.Array:
    """Of a bounded sample of all the records, in a fixed order."""
    rows, length = (max(sum(each), 1) for each in zip(*(s.totals for s in sides), strict=True))
    rate = min(_SAMPLE_ROWS / rows, _SAMPLE_BYTES / length, 1)
    is_drawn = xxhash64(lit(f"fields {seed}"), col("id")) % DRAWS < int(rate * DRAWS)
    drawn = (side.table.where(is_drawn).select("id", "value") for side in sides)
    sample = union_of(drawn).collect().sort_by("id")
    return sample["value"].combine_chunks()
