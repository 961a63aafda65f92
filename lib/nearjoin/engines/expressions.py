"""The values that a table's operations compute: for each row, or for each group of rows.

A step can compute anything, but on Spark it sends every row to Python. So the few functions that
whole tables pass through are named here, and each engine has its own form of each. A null argument
gives a null, unless a function says otherwise.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa


def _operator(function: str) -> Callable[["Expr", Any], "Expr"]:
    return lambda self, other: Expr(function, (self, other))


@dataclass(frozen=True, eq=False)
class Expr:
    function: str
    arguments: tuple[Any, ...]  # expressions and constants

    __and__, __or__, __add__, __mul__, __truediv__ = map(
        _operator, ("and", "or", "add", "multiply", "divide")
    )
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("<", "<=", ">", ">="))
    equals, differs_from = map(_operator, ("==", "!="))
    __mod__ = _operator("modulo")  # never negative
    __rshift__ = _operator("shift_right")  # filling up with zeros
    is_in = _operator("is_in")  # a list of integers
    field = _operator("field")
    cast = _operator("cast")  # to a type that holds the value
    # Text as a number, date or other type, or null where it is none.
    parse = _operator("parse")
    # Whether text holds a regular expression, which must mean the same to RE2 and to Java.
    matches = _operator("matches")
    head = _operator("head")  # so many characters of a text
    trim = _operator("trim")  # these characters, from both ends
    # Of a regular expression that matches the whole text; else the text as it is.
    first_group = _operator("first_group")
    collate = _operator("collate")  # Only Spark has collations.

    def __invert__(self) -> "Expr":
        return Expr("not", (self,))

    def evaluate(self, functions: Mapping[str, Callable[..., Any]]) -> Any:
        """With an engine's functions."""
        given = (a.evaluate(functions) if isinstance(a, Expr) else a for a in self.arguments)
        return functions[self.function](*given)


def _function(name: str) -> Callable[..., Expr]:
    return lambda *arguments: Expr(name, arguments)


col = _function("column")
is_null, is_nan, coalesce = map(_function, ("is_null", "is_nan", "coalesce"))
floor, log2, lower = map(_function, ("floor", "log2", "lower"))
# Spark's hash of any number of values. It passes over nulls, and states store it.
xxhash64 = _function("xxhash64")
# A value as Spark spells it.
text = _function("text")
# join_texts(separator, *texts) leaves out nulls, and gives null if all are.
join_texts = _function("join_texts")
# The texts of an array, end to end.
join_elements = _function("join_elements")
count_bytes, count_characters, count_elements = map(_function, ("bytes", "characters", "elements"))
# An array of these values, arrays laid end to end, and the numbers of a vector of Spark ML.
array, concatenate, ml_array = map(_function, ("array", "concatenate", "ml_array"))


def lit(value: Any, kind: pa.DataType | None = None) -> Expr:
    return Expr("literal", (value, kind or pa.scalar(value).type))


def when(condition: Expr, then: Expr, otherwise: Expr | None = None) -> Expr:
    """A null condition counts as false."""
    return Expr("when", (condition, then, otherwise))


def struct(**fields: Expr) -> Expr:
    return Expr("struct", (tuple(fields), *fields.values()))


class Aggregate(NamedTuple):
    """A value of a group of rows. Nulls are passed over, and only a count is never null.

    Of all the rows or by key: `count`, `sum`, `min`, `max`, `list`.
    Only by key: `set`, an ascending list without repeats, and `min_by`, the value where `by` is
    least. The lists of one group have their rows in one order.
    Only of all the rows: `xor`, and `distinct`, the number of different values.
    """

    function: str
    value: Expr
    by: Expr | None = None


def count(condition: Expr | None = None) -> Aggregate:
    """Of the rows, or of those that meet the condition."""
    one = lit(1, pa.int32())
    return Aggregate("count", one if condition is None else when(condition, one))


def total(value: Expr) -> Aggregate:
    return Aggregate("sum", value)


def least(value: Expr) -> Aggregate:
    return Aggregate("min", value)


def greatest(value: Expr) -> Aggregate:
    return Aggregate("max", value)
