"""Aggregates over all the rows of a table: of each chunk first, and then of those results."""

from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearjoin.engines.local.relational import aggregate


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


def summarise(values: Any, functions: Mapping[str, str]) -> dict[str, Any]:
    """`values` is a local table with a column for each aggregate."""
    simple = {name: _REDUCTIONS[each] for name, each in functions.items() if each != "distinct"}

    def of_partition(batches: Iterable[pa.RecordBatch]) -> list[dict[str, Any]]:
        return [{name: first(b[name]) for name, (first, _) in simple.items()} for b in batches]

    partial_results = list(chain(*values.run(of_partition)))
    results: dict[str, Any] = {}
    for name, function in functions.items():
        if function == "distinct":
            results[name] = _count_distinct(values.select(name))
        else:
            found = [each[name] for each in partial_results if each[name] is not None]
            results[name] = simple[name][1](found) if found or function == "count" else None
    return results


def _count_distinct(values: Any) -> int:
    def count(batches: Iterable[pa.RecordBatch]) -> int:
        column = pa.Table.from_batches(batches, values.schema)[0].drop_null()
        if pa.types.is_struct(column.type):
            return len(aggregate(pa.table({"value": column}), ["value"], {}))
        if pa.types.is_floating(column.type):
            column = pc.add(column.cast(pa.float64()), 0.0)  # One zero.
        if pa.types.is_integer(column.type):  # Sorting is quicker than hashing here.
            numbers = np.sort(column.to_numpy())
            return int(np.count_nonzero(numbers[1:] != numbers[:-1])) + bool(len(numbers))
        return int(pc.count_distinct(column).as_py())

    return sum(values.exchange(values.columns[0]).run(count))
