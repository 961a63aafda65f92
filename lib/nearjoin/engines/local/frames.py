"""Tables in memory as inputs and results: of pandas, Polars or Arrow. Neither library is imported.

Only the columns that an option names are converted to Arrow. A result that holds the user's own
rows is taken from the user's table by position, so it has that table's types and index.
"""

import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from nearjoin.engines.base import Engine, Table
from nearjoin.engines.data_types import plain_type
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.errors import InputError

POSITION = "__nearjoin_position"


def library_of(frame: Any) -> str | None:
    kinds = {"pandas": ["DataFrame"], "polars": ["DataFrame", "LazyFrame"]}
    for library, names in (kinds | {"pyarrow": ["Table", "RecordBatch"]}).items():
        module = sys.modules.get(library)
        if module is not None and isinstance(frame, tuple(getattr(module, n) for n in names)):
            return library
    return None


class FrameScan:
    untyped = False

    def __init__(self, engine: LocalEngine, frame: Any, label: str) -> None:
        self.engine: Engine = engine
        self.label, self.library = label, library_of(frame)
        self._is_lazy = type(frame).__name__ == "LazyFrame"
        self._is_batch = isinstance(frame, pa.RecordBatch)
        self._frame = (
            frame.collect() if self._is_lazy else pa.table(frame) if self._is_batch else frame
        )
        names = self._frame.column_names if self.library == "pyarrow" else self._frame.columns
        self.columns = [str(name) for name in names]

    def open(
        self,
        unused: Sequence[str],
        number_as: str | None,
        *,
        whole: bool,  # noqa: ARG002 - a row's position stands for all its columns
    ) -> tuple[Table, Table]:
        columns = {name: self._column(name) for name in self.columns if name not in unused}
        positions = pa.array(np.arange(len(self._frame)))
        numbers = dict.fromkeys(filter(None, [number_as, POSITION]), positions)
        rows = self.engine.table(pa.table(columns | numbers))
        return rows.drop(POSITION), rows

    def rows_at(self, positions: pa.ChunkedArray) -> Any:
        wanted = np.zeros(len(self._frame), np.bool_)
        wanted[positions.to_numpy()] = True
        if self.library == "pandas":
            return self._frame.take(np.flatnonzero(wanted))
        if self.library == "polars":
            return self._as_given(self._frame.filter(wanted))
        columns = [_filtered(column, wanted) for column in self._frame.columns]
        return self._as_given(pa.table(columns, schema=self._frame.schema))

    def table_of(self, rows: pa.Table, origins: dict[str, tuple["FrameScan", str]]) -> Any:
        """A table of this one's library. A column gets back the type that its origin has."""
        columns = {name: rows[name] for name in rows.column_names}
        for name, (scan, own) in origins.items():
            with suppress(pa.ArrowException):
                columns[name] = columns[name].cast(scan._column(own).type)
        alike = {n: s._series(own) for n, (s, own) in origins.items() if s.library == self.library}
        if self.library == "pandas":
            series = {name: _to_pandas(column, alike.get(name)) for name, column in columns.items()}
            return sys.modules["pandas"].DataFrame(series)
        if self.library == "polars":
            frame = sys.modules["polars"].from_arrow(pa.table(columns))
            return self._as_given(frame.cast({name: each.dtype for name, each in alike.items()}))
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

    def _column(self, name: str) -> pa.Array | pa.ChunkedArray:
        series = self._series(name)
        if self.library != "pandas":
            return series if self.library == "pyarrow" else series.to_arrow()
        try:
            return pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError, UnicodeError) as error:
            cells = series.dropna()
            # As a spreadsheet's column often is, which its CSV would give as text.
            if all(isinstance(cell, str | int | float) for cell in cells):
                with suppress(UnicodeError):
                    return pa.array(series.map(str, "ignore"), pa.string(), from_pandas=True)
            raise InputError(
                f"Column {name!r} of {self.label} cannot be read: {str(error)[:200].rstrip('.')}. "
                "Give all its values one type."
            ) from error


def _filtered(column: pa.ChunkedArray, wanted: Any) -> pa.ChunkedArray:
    try:
        return column.filter(wanted)
    except pa.ArrowNotImplementedError:  # pyarrow filters no views of text or bytes.
        return column.cast(plain_type(column.type)).filter(wanted).cast(column.type)


def _to_pandas(column: pa.ChunkedArray, origin: Any) -> Any:
    pandas, kind = sys.modules["pandas"], getattr(origin, "dtype", None)
    if kind is not None and hasattr(kind, "__from_arrow__"):
        return pandas.Series(kind.__from_arrow__(column))
    if pa.types.is_integer(column.type) and column.null_count:  # A float would round long ids.
        return pandas.Series(column.to_pylist(), dtype=str(column.type).title().replace("Ui", "UI"))
    series = column.to_pandas()
    if not isinstance(kind, pandas.CategoricalDtype):
        return series
    # A state may give back the id of an earlier batch, which is no category of this one.
    return series.astype(kind) if series.dropna().isin(kind.categories).all() else series
