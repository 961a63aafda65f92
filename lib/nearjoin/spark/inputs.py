"""From a user's table to the columns that the dataflow reads: `id`, `value` and `block`."""

from dataclasses import dataclass
from functools import reduce
from operator import and_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.errors import InputError
from nearjoin.options import Options, Side
from nearjoin.spark.column_names import columns_besides, find_column
from nearjoin.spark.row_numbers import with_row_numbers
from nearjoin.spark.snapshots import snapshot
from nearjoin.spark.tables import Scratch, Table, column

_ID_TYPES = (
    T.NumericType,
    T.StringType,
    T.BinaryType,
    T.BooleanType,
    T.DateType,
    T.TimestampType,
    T.TimestampNTZType,
)
_TEXT_TYPES = (T.StringType, T.VarcharType, T.CharType)


@dataclass(frozen=True)
class Input:
    label: str
    frame: DataFrame  # the user's columns that the job needs, and a row number if that is the id
    columns: list[str]  # all the user's own
    id_name: str
    on: list[str]
    untyped: bool

    @property
    def id(self) -> Column:
        # The cast drops a collation, under which Spark and Arrow would order ids differently.
        is_text = isinstance(self.type_of(self.id_name), _TEXT_TYPES)
        return column(self.id_name).cast("string") if is_text else column(self.id_name)

    @property
    def has_own_ids(self) -> bool:
        return self.id_name in self.columns

    def type_of(self, name: str) -> T.DataType:
        return self.frame.schema[name].dataType

    def without(self, ids: DataFrame) -> DataFrame:
        """The user's rows and columns, less the rows with these ids."""
        name = "gone" + "_" * max(map(len, self.frame.columns))
        rest = self.frame.join(ids.toDF(name), self.id == F.col(name), how="anti")
        return rest if self.has_own_ids else rest.drop(self.id_name)

    def find(self, name: str, option: str) -> str:
        return find_column(self.columns, name, option, self.label)


def open_inputs(
    tables: list[Table], options: Options, scratch: Scratch, *, whole: int = 0
) -> list[Input]:
    """A job reads an input many times, so here each row gets one id and one content for good.

    The result holds all columns of the first `whole` tables. The others lose those that no option
    names, which a snapshot then need not store.
    """
    inputs: list[Input] = []
    for table, side, prefix in zip(tables, options.sides, ("--", "--right-"), strict=False):
        named = (*side.on, side.id or "id", *options.block, *options.carry)
        unused = [] if len(inputs) < whole else columns_besides(table.frame.columns, named)
        inputs.append(_open(table, side, prefix, unused, scratch))
    return inputs


def _open(table: Table, side: Side, prefix: str, unused: list[str], scratch: Scratch) -> Input:
    columns = table.frame.columns
    if table.frame.isStreaming:
        raise InputError(f"{table.label} is a stream. Join each of its batches instead.")
    on = [find_column(columns, name, f"{prefix}on", table.label) for name in side.on]
    if side.id is None and not any(name.casefold() == "id" for name in columns):
        numbered = with_row_numbers(table, "id", scratch, unused)
        return Input(table.label, numbered, columns, "id", on, table.untyped)

    id_name = find_column(columns, side.id or "id", f"{prefix}id", table.label)
    id_type = table.frame.schema[id_name].dataType
    if not isinstance(id_type, _ID_TYPES + _TEXT_TYPES):
        raise InputError(
            f"Column {id_name!r} of {table.label} is {id_type.simpleString()}, which cannot be an "
            f"id. Name a column of numbers, text, bytes or dates with {prefix}id."
        )
    frame = table.frame
    if not table.is_repeatable:
        frame = snapshot(frame.drop(*unused), table.label, scratch)
    return Input(table.label, frame, columns, id_name, on, table.untyped)


def block_hashes(inputs: list[Input], names: tuple[str, ...]) -> list[Column]:
    """For each input, a hash of its blocking columns that is null if one of them is."""
    values: list[list[Column]] = [[] for _ in inputs]
    for name in names:
        found = [(source, source.find(name, "--block")) for source in inputs]
        common = _common_type(name, [source.type_of(own) for source, own in found])
        for side, (_, own) in enumerate(found):
            values[side].append(column(own).cast(common))
    return [
        F.when(reduce(and_, [value.isNotNull() for value in side]), F.xxhash64(*side))
        for side in values
    ]


def _common_type(name: str, types: list[T.DataType]) -> T.DataType:
    """A type in which equal values of either table hash alike."""
    if not all(isinstance(kind, _ID_TYPES + _TEXT_TYPES) for kind in types):
        raise InputError(f"--block needs columns of plain values, and {name!r} is not one.")
    if all(kind == types[0] for kind in types):
        return types[0]
    if all(isinstance(kind, T.IntegralType) for kind in types):
        return T.LongType()
    if all(isinstance(kind, T.IntegralType | T.DecimalType) for kind in types):
        return T.DecimalType(38, max(getattr(kind, "scale", 0) for kind in types))
    if all(isinstance(kind, T.NumericType) for kind in types):
        return T.DoubleType()
    # Every cell of a CSV file is text, and integers and dates have only one spelling.
    if all(isinstance(kind, (*_TEXT_TYPES, T.IntegralType, T.DateType)) for kind in types):
        return T.StringType()
    described = " and ".join(kind.simpleString() for kind in types)
    raise InputError(f"--block column {name!r} is {described} in the two tables. Use one type.")
