"""Columns of the inputs that are copied into a result."""

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import col
from nearjoin.errors import InputError, suggest
from nearjoin.stages.prepare.inputs import Input

_SIDES = ("left", "right")


def carried_columns(inputs: list[Input], names: tuple[str, ...]) -> list[tuple[str, str, str]]:
    """(side, column, name in the result) for each column to carry from a table that has it."""
    carried = []
    for name in names:
        sources = [
            (side, source)
            for side, source in zip(_SIDES, (inputs[0], inputs[-1]), strict=True)
            if name.casefold() in map(str.casefold, source.columns)
        ]
        if not sources:
            known = [own for source in inputs for own in source.columns]
            raise InputError(f"There is no column {name!r} for --carry. {suggest(name, known)}")
        for side, source in sources:
            own = source.find(name, "--carry")
            if own.casefold() != "id":
                carried.append((side, own, f"{side}_{name}"))
            elif own != source.id_name:
                raise InputError(f"--carry {name} would clash with {side}_id. Rename the column.")
    return carried


def with_carried(pairs: Table, inputs: list[Input], carried: list[tuple[str, str, str]]) -> Table:
    """Fetch the carried columns by id, so that they are not copied along with every key."""
    order = [*pairs.columns, *(name for _, _, name in carried)]
    for side, source in zip(_SIDES, (inputs[0], inputs[-1]), strict=True):
        if wanted := {name: col(own) for owner, own, name in carried if owner == side}:
            values = source.rows.select(**{f"{side}_id": source.id}, **wanted)
            pairs = pairs.join(values, f"{side}_id", "left")
    return pairs.select(*order) if carried else pairs
