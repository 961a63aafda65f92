"""Aggregates over all the rows of a table: of each batch first, and then of those results."""

from collections.abc import Callable, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.engines.local.relational import aggregate
from nearjoin.engines.local.runner import Batches


def _xor(values: pa.Array) -> int | None:
    numbers = values.drop_null().to_numpy()
    return int(np.bitwise_xor.reduce(numbers)) if len(numbers) else None


# How to reduce a column to one value, and how to reduce a list of such values.
_REDUCTIONS: dict[str, tuple[Callable[[pa.Array], Any], Callable[[list[Any]], Any]]] = {
    "count": (lambda values: len(values) - values.null_count, sum),
    "sum": (lambda values: pc.sum(values).as_py(), sum),
    "min": (lambda values: pc.min(values).as_py(), min),
    "max": (lambda values: pc.max(values).as_py(), max),
    "xor": (_xor, lambda numbers: _xor(pa.array(numbers))),
}


def of_batches(functions: Mapping[str, str], batches: Batches) -> list[dict[str, Any]]:
    """The aggregates of each batch. `functions` names one for each column."""
    return [{n: _REDUCTIONS[each][0](b[n]) for n, each in functions.items()} for b in batches]


def combine(functions: Mapping[str, str], partitions: list[list[dict[str, Any]]]) -> dict[str, Any]:
    """From what `of_batches` gave for each partition."""
    results = {}
    for name, function in functions.items():
        found = [each[name] for each in chain(*partitions) if each[name] is not None]
        results[name] = _REDUCTIONS[function][1](found) if found or function == "count" else None
    return results


def count_distinct(schema: pa.Schema, batches: Batches) -> int:
    """Of the values in their one column."""
    column = pa.Table.from_batches(batches, schema)[0].drop_null()
    if pa.types.is_struct(column.type):
        return len(aggregate(pa.table({"value": column}), ["value"], {}))
    if pa.types.is_floating(column.type):
        column = pc.add(column.cast(pa.float64()), 0.0)  # It turns -0.0 into 0.0.
    if pa.types.is_integer(column.type):  # Sorting is quicker than hashing here.
        numbers = np.sort(column.to_numpy())
        return int(np.count_nonzero(numbers[1:] != numbers[:-1])) + bool(len(numbers))
    return int(pc.count_distinct(column).as_py())
