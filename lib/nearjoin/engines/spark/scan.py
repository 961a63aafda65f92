"""An input that Spark itself reads: a DataFrame."""

from collections.abc import Sequence
from functools import cached_property

import pyarrow as pa
from pyspark.sql import types as T

from nearjoin.engines.base import Engine, SourceScan, Table
from nearjoin.engines.spark.data_types import arrow_type
from nearjoin.engines.spark.inputs import SparkInput
from nearjoin.engines.spark.row_numbers import with_row_numbers
from nearjoin.engines.spark.snapshots import snapshot
from nearjoin.engines.spark.table import SessionEngine, SparkTable
from nearjoin.read.own_columns import COLLATION, with_note
from nearjoin.read.plain_types import plain_type
from nearjoin.storage.locations import display_name


class SparkScan:
    def __init__(self, engine: SessionEngine, found: SparkInput) -> None:
        self.engine: Engine = engine
        self._spark, self._input, self.frame = engine, found, found.finished(found.frame)
        self.label, self.columns, self.untyped = found.label, self.frame.columns, found.untyped
        self.row_count: int | None = None

    @cached_property
    def schema(self) -> pa.Schema:
        own = self._input.own or pa.schema([])
        known = {field.name: field for field in own}

        def field_of(field: T.StructField) -> pa.Field:
            kind, stored = arrow_type(field.dataType), known.get(field.name)
            if isinstance(field.dataType, T.StringType) and field.dataType != T.StringType():
                return with_note(pa.field(field.name, kind), COLLATION, field.dataType.collation)
            is_known = stored is not None and plain_type(stored.type) == kind
            return stored if is_known else pa.field(field.name, kind)

        return pa.schema(map(field_of, self.frame.schema), own.metadata)

    def open(
        self, unused: Sequence[str], number_as: str | None, *, whole: bool
    ) -> tuple[Table, Table]:
        """Unless its plan is known to repeat, a snapshot stores the input."""
        frame, scratch, unused = self.frame, self._spark.scratch, () if whole else unused
        if number_as is not None:
            frame = with_row_numbers(self._input, number_as, scratch, unused)
        elif not self._input.is_repeatable:
            frame = snapshot(frame.drop(*unused), self.label, scratch)
        return (SparkTable(self._spark, frame),) * 2

    def first(self, rows: int) -> SourceScan:
        frame = snapshot(self.frame.limit(rows), self.label, self._spark.scratch)
        found = SparkInput(
            frame, self.label, untyped=self.untyped, is_repeatable=True, own=self._input.own
        )
        return SparkScan(self._spark, found)

    def files(self) -> list[str]:
        return list(map(display_name, self.frame.inputFiles()))
