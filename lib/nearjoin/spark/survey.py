"""The look at the data that planning needs: sound ids and lengths, and totals."""

from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.errors import InputError
from nearjoin.spark.inputs import Input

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


def measure_input(source: Input, rows: DataFrame, length: Column) -> Totals:
    """Count `rows`, and refuse null or repeated ids and values past the limit."""
    lengths = rows.select("id", length.alias("length"))
    count, total, longest = (
        "count(*)",
        f"sum(if(length <= {LONGEST_SAMPLED}, length, 0))",
        "max(length)",
    )
    if source.has_own_ids:
        # Neighbouring integers share a group and a word of bits, so there is far less to shuffle.
        group, distinct = "id", "int(id IS NOT NULL)"
        if isinstance(source.type_of(source.id_name), T.IntegralType):
            group = "shiftright(bigint(id), 6)"
            distinct = "bit_count(bit_or(shiftleft(1L, int(id & 63))))"
        elif _is_floating(source):
            distinct = "int(id IS NOT NULL AND NOT isnan(id))"
        parts = (f"{count} rows", f"{total} total", f"{longest} longest", f"{distinct} ids")
        groups = lengths.groupBy(F.expr(group)).agg(*map(F.expr, parts))
        summary = groups.selectExpr("sum(rows)", "sum(total)", "max(longest)", "sum(ids)")
    else:
        summary = lengths.selectExpr(count, total, longest, count)
    all_rows, all_length, most, ids = (int(number or 0) for number in summary.collect()[0])
    if most > LONGEST_VALUE:
        row = lengths.where(F.col("length") == most).agg(F.min("id")).collect()[0][0]
        raise InputError(
            f"Row {row!r} of {source.label} has {most:,} bytes or elements, and at most "
            f"{LONGEST_VALUE:,} can be compared. Shorten or divide it."
        )
    if ids != all_rows:
        raise InputError(_describe_faulty_ids(source, rows))
    return Totals(all_rows, all_length)


def common_length(inputs: list[Input], lengths: list[Column], unit: str, most: int) -> int:
    """The one length that all values have, besides nulls; 0 if there are none."""
    sides = list(zip(inputs, lengths, strict=True))
    extremes = [
        (found, side)
        for side, (source, length) in enumerate(sides)
        for found in source.frame.agg(F.min(length), F.max(length)).collect()[0]
        if found is not None
    ]
    if not extremes:
        return 0

    def example(found: int, side: int) -> str:
        source, length = sides[side]
        row = source.frame.where(length == found).agg(F.min(source.id)).collect()[0][0]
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


def _is_floating(source: Input) -> bool:
    return isinstance(source.type_of(source.id_name), T.FloatType | T.DoubleType)


def _describe_faulty_ids(source: Input, rows: DataFrame) -> str:
    missing = F.isnull("id") | F.isnan("id") if _is_floating(source) else F.isnull("id")
    faulty = rows.groupBy("id").agg(F.count("*").alias("rows")).where(missing | (F.col("rows") > 1))
    count = faulty.count()
    examples = ", ".join(
        f"{'null' if row['id'] is None else repr(row['id'])[:60]} in {row['rows']:,} "
        + ("row" if row["rows"] == 1 else "rows")
        for row in faulty.orderBy("id").limit(3).collect()
    )
    return (
        f"Ids must be unique and not null, but column {source.id_name!r} of {source.label} has "
        f"{examples}{f' and {count - 3:,} more repeated ids' if count > 3 else ''}. "
        "Name another column with --id or --right-id."
    )
