"""A user's table, with one id for each row and the columns that the options name."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import or_
from typing import NamedTuple

import pyarrow as pa
from pyarrow import types

from nearjoin.engines.base import Table
from nearjoin.engines.expressions import Expr, col, is_nan, is_null, struct, text, when
from nearjoin.read.annotations import last_of
from nearjoin.read.column_names import find_path
from nearjoin.read.own_columns import FRACTIONS, note_of

ROW_NUMBER = "__nearjoin_row_number"


class Conversion(NamedTuple):
    """What a column goes through in Python, where no expression can do the work."""

    given: Expr
    function: Callable[[pa.Array], pa.Array]
    result: pa.DataType


@dataclass(frozen=True)
class Input:
    label: str
    # At least the columns that the job needs. A field of a struct is a column named by its path.
    rows: Table
    whole: Table  # for the results that hold the user's own rows
    columns: list[str]  # all the user's own
    own: pa.Schema  # their own types
    ids: list[str]  # the columns of `rows` that make the id
    on: list[str]
    own_types: list[pa.DataType]  # of those
    untyped: bool
    json_fractions: tuple[int, ...] = ()  # the places in `on` that hold them
    # A state goes on spelling values as it did when it was made. The first were as Spark does.
    spells_as_spark: bool = False
    has_plain_ids: bool = False  # in a result, which also has ids that its own type may not hold
    id_parsed_as: pa.DataType | None = None  # if it travels as text, and a state has it otherwise
    blocks: tuple[str, ...] = ()
    block_types: tuple[pa.DataType, ...] = ()  # in which they are hashed
    block: Expr | None = None  # a hash of those columns, null if one of them is

    @property
    def id(self) -> Expr:
        """Of several columns a struct, which is null if one of them is missing."""
        parts = {n: text(col(n)) if self.type_of(n) == pa.string() else col(n) for n in self.ids}
        if len(parts) == 1:
            (only,) = parts.values()
            return only if self.id_parsed_as is None else only.parse(self.id_parsed_as)
        floats = (name for name in parts if types.is_floating(self.type_of(name)))
        missing = [*map(is_null, parts.values()), *(is_nan(col(name)) for name in floats)]
        return when(~reduce(or_, missing), struct(**parts))

    @property
    def id_type(self) -> pa.DataType:
        """The user's own."""
        if self.has_plain_ids or not self.has_own_ids:
            return self.rows.select(id=self.id).type_of("id")
        fields = [self.field(name, "--id") for name in self.ids]
        return fields[0].type if len(fields) == 1 else pa.struct((f.name, f.type) for f in fields)

    @property
    def has_own_ids(self) -> bool:
        return self.ids != [ROW_NUMBER]

    def type_of(self, name: str) -> pa.DataType:
        return self.rows.type_of(name)

    def field(self, name: str, option: str) -> pa.Field:
        """In its own type, and with its name in `rows`."""
        path = find_path(self.columns, self.own, name, option, self.label)
        return last_of(path).with_name(".".join(field.name for field in path)).with_nullable(True)

    def has_json_fractions(self, name: str) -> bool:
        """They were written as decimals, and are doubles unless a double would change one."""
        return self.on.index(name) in self.json_fractions

    def with_texts(self, functions: Mapping[str, Callable[[pa.Array], pa.Array]]) -> "Input":
        """With these columns of text changed in Python. An id changes in the whole rows too."""
        rows, whole = self.rows.map(partial(_convert, functions), self.rows.schema), self.whole
        if of_ids := {name: functions[name] for name in self.ids if name in functions}:
            whole = whole.map(partial(_convert, of_ids), whole.schema)
        return replace(self, rows=rows.stored(), whole=whole)

    def keyed(self, **values: Expr) -> Table:
        """`id`, these values, and `block` when blocking."""
        blocks = {} if self.block is None else {"block": self.block}
        return self.rows.select(id=self.id, **values, **blocks)

    def converted(self, conversions: Mapping[str, Conversion]) -> "Input":
        """With only the id, the block and the compared columns, of which some are converted."""
        names = {name: f"on {place}" for place, name in enumerate(self.on)}
        given = {name: each.given for name, each in conversions.items()}
        rows = self.keyed(**{names[name]: given.get(name, col(name)) for name in self.on})
        steps = {names[name]: each for name, each in conversions.items()}
        schema = pa.schema(
            (f.name, steps[f.name].result if f.name in steps else f.type) for f in rows.schema
        )
        functions = {name: each.function for name, each in steps.items()}
        rows = rows.map(partial(_convert, functions), schema).stored()
        block = None if self.block is None else col("block")
        on = list(names.values())
        return replace(self, rows=rows, ids=["id"], id_parsed_as=None, on=on, block=block)

    def without(self, ids: Table, at_most: int) -> Table:
        """The user's rows and columns, less the rows with the ids in this table of one column."""
        rest = self.whole.join(ids, {ids.columns[0]: self.id}, "anti", at_most)
        return rest.drop(*(name for name in self.ids if name not in self.columns))


def holds_json_fractions(column: pa.Field, *fields: pa.Field) -> bool:
    """Of a column, or of the field at this path within it."""
    return [field.name for field in fields] in json.loads(note_of(column, FRACTIONS) or "[]")


def _convert(
    functions: Mapping[str, Callable[[pa.Array], pa.Array]], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        columns = {name: batch[name] for name in batch.schema.names}
        yield pa.record_batch(columns | {n: change(columns[n]) for n, change in functions.items()})
