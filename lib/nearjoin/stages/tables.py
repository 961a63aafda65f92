"""Small operations on tables that several stages use."""

from collections.abc import Iterable
from functools import reduce

import pyarrow as pa

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import Expr, col, count


def union_of(tables: Iterable[Table]) -> Table:
    return reduce(lambda one, other: one.union(other), tables)


def count_rows(table: Table) -> int:
    return int(table.summarise(rows=count())["rows"])


def parts_of(table: Table, name: str) -> list[tuple[Expr, pa.DataType]]:
    """The fields of a struct column, or else the column itself, with their types."""
    if pa.types.is_struct(kind := table.type_of(name)):
        return [(col(name).field(field.name), field.type) for field in kind]
    return [(col(name), kind)]
