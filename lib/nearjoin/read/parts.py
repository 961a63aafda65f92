"""An input as runs of rows that a task can read on its own, on either engine."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearjoin.errors import InputError
from nearjoin.read.plain_types import convert, plain_schema

DISTANT_TIME = (
    "has a time over 292,000 years from 1970, such as infinity, which microseconds cannot hold. "
    "Export that column as timestamps in microseconds, or as text."
)


class Part(NamedTuple):
    rows: int
    read: Callable[..., Iterable[pa.RecordBatch]]  # given a schema, those columns in those types
    file: str = ""
    constants: Mapping[str, pa.Scalar] = {}  # the columns that are not in the file
    first_row: int = 0
    # Whether only Spark reaches the file. Then `read` also takes the file's `contents`.
    is_fetched: bool = False

    def batches(self, *, wanted: pa.Schema, number_as: str | None) -> Iterator[pa.RecordBatch]:
        """Its first `rows` rows in plain types. `number_as` adds a column of their numbers."""
        stored = pa.schema([field for field in wanted if field.name not in self.constants])
        plain, row, end = plain_schema(wanted), self.first_row, self.first_row + self.rows
        for batch in self.read(stored):
            own, count = iter(batch.columns), min(len(batch), end - row)
            columns = {
                field.name: pa.repeat(self.constants[field.name], count)
                if field.name in self.constants
                else self._plain(next(own)[:count], field)
                for field in plain
            }
            if number_as is not None:
                columns[number_as] = pa.array(np.arange(row, row + count))
            yield pa.record_batch(columns)
            if (row := row + count) == end:
                return

    def _plain(self, values: pa.Array, field: pa.Field) -> pa.Array:
        try:
            return convert(values, field.type)
        except pa.ArrowInvalid as error:
            if "out of bounds timestamp" in str(error):
                raise InputError(f"Column {field.name!r} of {self.file} {DISTANT_TIME}") from None
            raise InputError(
                f"Column {field.name!r} of {self.file} has a value out of range: "
                f"{str(error)[:150]}. Mend it, or check the column's type."
            ) from None
