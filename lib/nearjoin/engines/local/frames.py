"""Tables in memory as inputs and results: of pandas, Polars or Arrow. Neither library is imported.

Only the columns that are compared, or that give ids, blocks or survivors, are converted to Arrow.
The user's values in a result are taken from the user's table by position, and so are unchanged.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from nearjoin.engines.base import Engine, Table
from nearjoin.errors import InputError
from nearjoin.jit import Array
from nearjoin.read.own_columns import with_categories
from nearjoin.read.plain_types import plain_type

POSITION = "__nearjoin_position"


def library_of(frame: Any) -> str | None:
    kinds = {"pandas": ["DataFrame"], "polars": ["DataFrame", "LazyFrame"]}
    for library, names in (kinds | {"pyarrow": ["Table", "RecordBatch"]}).items():
        module = sys.modules.get(library)
        if module is not None and isinstance(frame, tuple(getattr(module, n) for n in names)):
            return library
    return None


class FrameScan:
    def __init__(self, engine: Engine, frame: Any, label: str) -> None:
        self.engine = engine
        self.label, self.library = label, library_of(frame)
        self._is_lazy = type(frame).__name__ == "LazyFrame"
        self._is_batch = isinstance(frame, pa.RecordBatch)
        self._frame = (
            frame.collect() if self._is_lazy else pa.table(frame) if self._is_batch else frame
        )
        names = self._frame.column_names if self.library == "pyarrow" else self._frame.columns
        self.columns = [str(name) for name in names]
        self.untyped = False
        self.only_carried: Iterable[str] = ()
        self.schema = pa.schema([])

    def open(
        self,
        unused: Sequence[str],
        number_as: str | None,
        *,
        whole: bool,  # noqa: ARG002 - a row's position stands for all its columns
    ) -> tuple[Table, Table]:
        positions = pa.array(np.arange(len(self._frame)))
        columns = dict.fromkeys(
            [POSITION, *filter(None, [number_as]), *self.only_carried], positions
        )
        name, fields = "", [pa.field(name, pa.int64()) for name in self.only_carried]
        try:
            for name in self.columns:
                if name not in unused and name not in columns:
                    field, columns[name] = self._converted(name)
                    fields.append(field)
        except (pa.ArrowException, OverflowError, TypeError, UnicodeError) as error:
            raise InputError(
                f"Column {name!r} of {self.label} cannot be read: {str(error)[:200].rstrip('.')}. "
                "Give all its values one plain type, such as text."
            ) from error
        rows, self.schema = self.engine.table(pa.table(columns)), pa.schema(fields)
        return rows.drop(POSITION), rows

    def values_at(self, name: str, positions: Array, library: str | None) -> Any:
        """As a column of that library, or else of Arrow. A position of -1 gives a null."""
        series, is_missing = self._series(name), positions < 0
        if self.library == library == "pandas" and is_missing.any():
            if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub":
                series = series.convert_dtypes()  # A float would round long ids.
            return series.reset_index(drop=True).reindex(positions).reset_index(drop=True)
        if self.library == library == "pandas":
            return series.take(positions).reset_index(drop=True)
        places = pa.array(positions, mask=is_missing)
        if self.library == library == "polars":
            return series.gather(sys.modules["polars"].Series(places))
        return _taken(self._arrow(name), places)

    def rows_at(self, positions: pa.ChunkedArray) -> Any:
        wanted = np.sort(positions.to_numpy())
        if self.library == "pyarrow":
            columns = [_taken(column, wanted) for column in self._frame.columns]
            return self._as_given(pa.table(columns, schema=self._frame.schema))
        frame = self._frame.take(wanted) if self.library == "pandas" else self._frame[wanted]
        return self._as_given(frame)

    def table_of(self, columns: Mapping[str, Any]) -> Any:
        """A table of this one's library, from columns of that library or of Arrow."""
        if self.library == "pandas":
            return sys.modules["pandas"].DataFrame({n: _to_pandas(c) for n, c in columns.items()})
        if self.library == "polars":
            return self._as_given(sys.modules["polars"].DataFrame(dict(columns)))
        return self._as_given(pa.table(columns))

    def _as_given(self, frame: Any) -> Any:
        if self._is_batch:
            return pa.record_batch([c.combine_chunks() for c in frame.columns], schema=frame.schema)
        return frame.lazy() if self._is_lazy else frame

    def _series(self, name: str) -> Any:
        place = self.columns.index(name)
        if self.library == "pyarrow":
            return self._frame.column(place)
        return self._frame.iloc[:, place] if self.library == "pandas" else self._frame[name]

    def _converted(self, name: str) -> tuple[pa.Field, pa.ChunkedArray]:
        column = self._arrow(name)
        if types.is_timestamp(column.type):
            with suppress(pa.ArrowInvalid):  # Spark's unit, so that a state continues there.
                column = column.cast(pa.timestamp("us", column.type.tz))
        field = pa.field(name, column.type)
        if types.is_dictionary(column.type) and column.num_chunks:
            field = with_categories(field, (chunk.dictionary for chunk in column.chunks))
        plain_type(column.type)  # It refuses a type that no result could hold.
        return field, column

    def _arrow(self, name: str) -> pa.ChunkedArray:
        series = self._series(name)
        if self.library == "polars":
            series = series.to_arrow()
        elif self.library == "pandas":
            if hasattr(series, "cat") and series.cat.categories.dtype.name.startswith("interval"):
                series = series.cat.rename_categories(str)
            try:
                series = pa.array(series, from_pandas=True)
            except (pa.ArrowException, OverflowError):
                if not all(isinstance(cell, str | Number) for cell in series.dropna()):
                    raise
                # As a spreadsheet's column often is. It is read as its CSV would be.
                texts = series.astype(object).map(_as_cell, "ignore")
                series, self.untyped = pa.array(texts, pa.string(), from_pandas=True), True
        return pa.chunked_array([series]) if isinstance(series, pa.Array) else series


def _as_cell(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _taken(column: pa.ChunkedArray, positions: Array | pa.Array) -> pa.ChunkedArray:
    try:
        return column.take(positions)
    except pa.ArrowNotImplementedError:  # pyarrow takes from no views and no runs.
        if types.is_run_end_encoded(column.type):
            taken = pc.run_end_decode(column).take(positions)
            return pc.run_end_encode(taken, column.type.run_end_type)
        return column.cast(plain_type(column.type)).take(positions).cast(column.type)


def _to_pandas(column: Any) -> Any:
    if not isinstance(column, pa.ChunkedArray):
        return column
    if types.is_integer(column.type) and column.null_count:  # A float would round long ids.
        return sys.modules["pandas"].Series(column.to_pylist(), dtype=str(column.type).title())
    return column.to_pandas()
