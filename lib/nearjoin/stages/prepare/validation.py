"""Check the rows' ids and lengths, and add up the totals that planning needs."""

from typing import NamedTuple

from pyarrow import types

from nearjoin.engines.base import Table, ascending
from nearjoin.engines.expressions import (
    Aggregate,
    Expr,
    col,
    count,
    greatest,
    is_nan,
    is_null,
    least,
    total,
    when,
)
from nearjoin.errors import InputError
from nearjoin.stages.prepare.inputs import Input
from nearjoin.stages.tables import count_rows

# In bytes of text or elements of an array. The tokens of one row must fit the memory of a task.
LONGEST_VALUE = 1 << 25
# A longer value is never sent to the driver.
LONGEST_SAMPLED = 1_000_000


class Totals(NamedTuple):
    rows: int
    length: int

    @property
    def mean_length(self) -> float:
        return max(self.length / max(self.rows, 1), 1)

    def of_some(self, rows: int) -> "Totals":
        """Of so many of the rows, taken to be of the usual length."""
        return Totals(rows, self.length * rows // max(self.rows, 1))


def validate(source: Input, rows: Table, length: Expr) -> Totals:
    """Count `rows`, and refuse null or repeated ids and values past the limit."""
    lengths, length, ids = rows.select("id", length=length), col("length"), col("id")
    if types.is_floating(rows.type_of("id")):
        ids = when(~is_nan(ids), ids)
    found = lengths.summarise(
        rows=count(),
        total=total(when(length <= LONGEST_SAMPLED, length)),
        longest=greatest(length),
        ids=Aggregate("distinct", ids) if source.has_own_ids else count(),
    )
    if (most := found["longest"] or 0) > LONGEST_VALUE:
        row = least_id(lengths.where(length.equals(most)))
        raise InputError(
            f"Row {row!r} of {source.label} has {most:,} bytes or elements, and at most "
            f"{LONGEST_VALUE:,} can be compared. Shorten or divide it."
        )
    if found["ids"] != found["rows"]:
        raise InputError(_describe_faulty_ids(source, rows, is_null(ids)))
    return Totals(found["rows"], found["total"] or 0)


def common_length(inputs: list[Input], lengths: list[Expr], unit: str, most: int) -> int:
    """The one length that all values have, besides nulls; 0 if there are none."""
    sides = list(zip(inputs, lengths, strict=True))
    extremes = [
        (found, side)
        for side, (source, length) in enumerate(sides)
        for found in source.rows.summarise(low=least(length), high=greatest(length)).values()
        if found is not None
    ]
    if not extremes:
        return 0

    def example(found: int, side: int) -> str:
        source, length = sides[side]
        row = least_id(source.rows.where(length.equals(found)).select(id=source.id))
        return f"{row!r} of {source.label} has {found:,}"

    shortest, longest = min(extremes), max(extremes)
    if shortest[0] != longest[0]:
        raise InputError(
            f"Row {example(*longest)} {unit}, but row {example(*shortest)}. "
            "All must be of one length; use null for a missing value."
        )
    if longest[0] > most:
        raise InputError(f"Row {example(*longest)} {unit}, and at most {most:,} can be compared.")
    return int(longest[0])


def least_id(rows: Table) -> object:
    """For the example in a message."""
    return (rows.select("id").first(ascending("id")) or {}).get("id")


def _describe_faulty_ids(source: Input, rows: Table, is_missing: Expr) -> str:
    faulty = rows.aggregate(["id"], rows=count()).where(is_missing | (col("rows") > 1))
    first = faulty.with_columns(has_id=~is_null(col("id"))).top(3, ascending("has_id", "id"))
    examples = ", ".join(
        f"{'null' if row['id'] is None else repr(row['id'])[:60]} in {row['rows']:,} "
        + ("row" if row["rows"] == 1 else "rows")
        for row in first.collect().to_pylist()
    )
    more = count_rows(faulty) - 3
    return (
        f"Ids must be unique and not null, but column {','.join(source.ids)!r} of {source.label} "
        f"has {examples}{f' and {more:,} more repeated ids' if more > 0 else ''}. "
        "Name other columns with --id or --right-id, or number the rows with --row-ids."
    )
