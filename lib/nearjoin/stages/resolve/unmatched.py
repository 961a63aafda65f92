"""The rows that an outer join adds to its pairs."""

from nearjoin.engines.base import Stored, Table
from nearjoin.engines.expressions import col, is_null
from nearjoin.stages.prepare.inputs import Input


def unmatched_rows(
    pairs: Table, inputs: list[Input], how: str, *, either_way: bool
) -> dict[str, Stored]:
    """By side, with the columns of `pairs` and nulls for the other side and the score.

    With `either_way`, a self-join lists each pair once. A row that is at neither end of any pair is
    then listed once too, on the left.
    """
    sides = {"left": inputs[0]}
    if how == "full" and not either_way:
        sides["right"] = inputs[-1]
    unmatched = {}
    for side, source in sides.items():
        ids = source.rows.select(**{f"{side}_id": source.id})
        if either_way:
            ids = ids.join(pairs, {"right_id": col("left_id")}, "anti")
        alone = ids.join(pairs, f"{side}_id", "left").where(is_null(col("score")))
        unmatched[side] = alone.select(*pairs.columns).materialise()
    return unmatched
