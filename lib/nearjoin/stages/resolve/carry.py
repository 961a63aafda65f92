"""Columns of the inputs that are copied into a result."""

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import col
from nearjoin.errors import InputError, suggest
from nearjoin.read.column_names import MissingColumnError, regrouped
from nearjoin.stages.prepare.inputs import Input

_SIDES = {0: "left", -1: "right"}


class Carried(NamedTuple):
    side: int  # 0 or -1
    field: pa.Field  # as that input has it
    name: str  # in the result


def carried_columns(inputs: list[Input], names: Sequence[str]) -> list[Carried]:
    """From each table that has them."""
    carried, known = [], [own for source in inputs for own in source.columns]
    for name in regrouped(known, names):
        fields = {side: _field(inputs[side], name) for side in _SIDES}
        if all(field is None for field in fields.values()):
            raise InputError(f"There is no column {name!r} for --carry. {suggest(name, known)}")
        for side, field in fields.items():
            if field is not None and field.name.casefold() != "id":
                carried.append(Carried(side, field, f"{_SIDES[side]}_{name}"))
            elif field is not None and [field.name] != inputs[side].ids:
                raise InputError(
                    f"--carry {name} would clash with {_SIDES[side]}_id. Rename the column."
                )
    return carried


def with_carried(pairs: Table, inputs: list[Input], carried: list[Carried]) -> Table:
    """Fetch the carried columns by id, so that they are not copied along with every key."""
    order = [*pairs.columns, *(each.name for each in carried)]
    for side, prefix in _SIDES.items():
        if wanted := {each.name: col(each.field.name) for each in carried if each.side == side}:
            values = inputs[side].rows.select(**{f"{prefix}_id": inputs[side].id}, **wanted)
            pairs = pairs.join(values, f"{prefix}_id", "left")
    return pairs.select(*order) if carried else pairs


def _field(source: Input, name: str) -> pa.Field | None:
    try:
        return source.field(name, "--carry")
    except MissingColumnError:
        return None
