"""Which row of a cluster survives: the order that `--keep` asks for."""

import logging
from typing import NamedTuple

import pyarrow as pa
from pyarrow import types

from nearjoin.engines.base import Order, Table, ascending
from nearjoin.engines.data_types import is_scalar, type_name
from nearjoin.engines.expressions import (
    Expr,
    col,
    count_bytes,
    count_characters,
    count_elements,
    greatest,
    is_nan,
    is_null,
    least,
    text,
    when,
)
from nearjoin.errors import InputError
from nearjoin.options import KeepRule
from nearjoin.read.own_columns import categories_of
from nearjoin.read.plain_types import travels_as_text
from nearjoin.stages.prepare.inputs import Input

logger = logging.getLogger("nearjoin")

# A date whose day and month could be either way round, or a number with commas or several points.
_AMBIGUOUS = r"^\s*\d{1,2}[./-]\d{1,2}[./-]\d{2,4}\b|^[-+]?\d[\d.,]*$"
_ISO_DATE = r"^\s*\d{4}-\d{1,2}"
_DIGITS_OF_A_DOUBLE = 15


class Priority(NamedTuple):
    merits: Table | None  # `id` and the columns of the order; None when the ids alone decide
    order: Order  # best first

    def attached(self, rows: Table) -> Table:
        return rows if self.merits is None else rows.join(self.merits, "id", "inner")

    def survivors(self, labels: Table) -> Table:
        """(`cluster_id`, `survivor_id`) for the clusters of these (`id`, `cluster_id`)."""
        best = self.attached(labels).top(1, self.order, by="cluster_id")
        return best.select("cluster_id", survivor_id=col("id"))


def priority_of(source: Input, rows: Table, rule: KeepRule | None) -> Priority:
    """Nulls and NaN lose, and ties go to the smaller id. `rows` has `id` and `value`."""
    if rule is None:
        return Priority(None, ascending("id"))
    if rule.column is None:
        merits = rows.select("id", merit=_length(col("value"), rows.type_of("value")))
    else:
        merits = _merits(source, source.field(rule.column, "--keep"))
    direction = "descending" if rule.largest else "ascending"
    return Priority(merits, [*((name, direction) for name in merits.columns[1:]), *ascending("id")])


def _length(value: Expr, kind: pa.DataType) -> Expr:
    if types.is_list(kind):
        return count_elements(value)
    return count_bytes(value) if kind == pa.binary() else count_characters(text(value))


def _merits(source: Input, field: pa.Field) -> Table:
    name, kind, merits = field.name, source.type_of(field.name), {"merit": col(field.name)}
    if types.is_dictionary(field.type) and field.type.ordered and (known := categories_of(field)):
        ranks = pa.table({"value": known, "merit": pa.array(range(len(known)))})
        values = source.rows.select(id=source.id, value=col(name))
        ranked = values.join(source.rows.engine.table(ranks), "value", "left", len(ranks))
        return ranked.select("id", "merit")
    if not is_scalar(kind) or types.is_null(kind):
        raise InputError(
            f"--keep cannot order by {name!r}, which is {type_name(kind)}. "
            "Name a column of numbers, dates or text."
        )
    is_in_order = travels_as_text(field.type) and not types.is_decimal(field.type)
    if types.is_floating(kind):
        merits = {"merit": when(~is_nan(col(name)), col(name))}
    elif kind == pa.string() and not is_in_order:
        merits = _read_as_typed(source, name)
    return source.rows.select(id=source.id, **merits)


def _read_as_typed(source: Input, name: str) -> dict[str, Expr]:
    """Text as numbers or as dates if all its cells are, and as text if none is."""

    def readings(cell: Expr) -> dict[str, Expr]:
        date = when(cell.matches(_ISO_DATE), cell).parse(pa.timestamp("us", "UTC"))
        return {"cell": cell, "number": cell.parse(pa.float64()), "date": date}

    trimmed = text(col(name)).trim(" ")
    read = readings(when(trimmed.differs_from(""), trimmed))
    cell, number, date = map(col, read)
    is_text = is_null(number) & is_null(date)
    found = source.rows.select(**read).summarise(
        number=least(when(~is_null(number) & ~is_nan(number), cell)),
        date=least(when(~is_null(date), cell)),
        text=least(when(is_text, cell)),
        unreadable=least(when(is_text & cell.matches(_AMBIGUOUS), cell)),
        longest=greatest(count_bytes(cell)),
    )
    examples = [repr(found[k][:40]) for k in ("number", "date", "text") if found[k] is not None]
    if (unreadable := found["unreadable"]) is not None or len(examples) > 1:
        held = " and ".join(examples) if unreadable is None else repr(unreadable[:40])
        cause = (
            f"column {name!r} of {source.label}, which holds {held}. Write all of it as numbers "
            "like 1234.5 or as dates like 2024-01-31, and leave gaps empty."
        )
        if source.untyped:
            raise InputError(f"--keep cannot order {cause}")
        # Here the column's type does say that it is text.
        logger.warning("--keep goes by the order of text in %s", cause)
        return {"merit": col(name)}
    if found["date"] is not None:
        return {"merit": read["date"]}
    if found["number"] is None:
        return {"merit": when(~is_null(read["cell"]), col(name).trim(" "))}
    merits = {"merit": when(~is_nan(read["number"]), read["number"])}
    if found["longest"] > _DIGITS_OF_A_DOUBLE:
        merits["exact"] = read["cell"].parse(pa.decimal128(38, 9))
    return merits
