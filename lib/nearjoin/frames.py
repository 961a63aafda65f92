"""The caller's tables on the way in, and a job's tables on the way out, as the same kind."""

import os
from typing import Any, cast

import numpy as np
import pyarrow as pa

from nearjoin.engines.base import Engine, Scan
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.local.frames import POSITION, FrameScan, library_of
from nearjoin.errors import InputError
from nearjoin.jit import Array
from nearjoin.jobs.results import IDS_OF, ROWS_OF, CommandInput, Output, Result, own_schema
from nearjoin.options import Options, Side, parse_engine
from nearjoin.read.column_names import columns_besides
from nearjoin.read.plain_types import convert
from nearjoin.stages.prepare.inputs import Input
from nearjoin.stages.search.search import ENDS
from nearjoin.steps.ids import places_among
from nearjoin.storage.locations import local_path


class Frames:
    """The tables of one call, by their labels. Their kind decides the engine."""

    def __init__(
        self, frames: dict[str, Any], options: Options, engine: str, scratch: str | None
    ) -> None:
        wanted, scratch = parse_engine(engine), scratch and os.fspath(scratch)
        first = next(iter(frames.values()))
        self.is_command = isinstance(first, CommandInput)
        self.output: Output | None = first.output if self.is_command else None
        self.state = first.state if self.is_command else None
        if self.is_command:
            scans = {label: frame.scan for label, frame in frames.items()}
        else:
            scans = _scans_of(frames, wanted, scratch)
        self.truth: Scan | None = scans.pop("the truth", None)
        self.scans: list[Scan] = list(scans.values())
        self.engine: Engine = self.scans[0].engine
        for scan, side in zip(self.scans, options.sides, strict=True):
            if isinstance(scan, FrameScan):
                scan.only_carried = _only_carried(scan.columns, side, options)

    def give_back(self, result: Result) -> dict[str, Any]:
        if not isinstance(self.scans[0], FrameScan):
            return {name: cast(Any, table).frame for name, table in result.tables.items()}
        return {name: self._frame_of(name, result) for name in result.tables}

    def _frame_of(self, name: str, result: Result) -> Any:
        """The user's values are taken from the user's table, wherever a position leads to them."""
        table, scans = result.tables[name], cast(list[FrameScan], self.scans)
        if name in ROWS_OF:
            return scans[ROWS_OF[name]].rows_at(table.select(POSITION).collect()[0])
        # By result column: that of the ids which it goes by, their input, and its column there.
        origins = {
            each.name: (ENDS[each.side], each.side, each.field.name) for each in result.carried
        }
        for column, side in IDS_OF.items():
            if column in table.columns and len(parts := result.inputs[side].ids) == 1:
                origins[column] = column, side, parts[0]
        origins = {
            n: origin for n, origin in origins.items() if origin[2] in scans[origin[1]].columns
        }
        rows, columns = table.collect(), {}
        sides = {ids: side for ids, side, _ in origins.values()}
        positions = {
            ids: _positions(rows[ids], result.inputs[side], is_outer=name == "pairs")
            for ids, side in sides.items()
        }
        for field in own_schema(name, table, result.inputs, result.carried):
            ids, side, column = origins.get(field.name, ("", 0, ""))
            if (places := positions.get(ids)) is not None:
                columns[field.name] = scans[side].values_at(column, places, scans[0].library)
            else:
                chunks = [convert(chunk, field.type) for chunk in rows[field.name].chunks]
                columns[field.name] = pa.chunked_array(chunks, field.type)
        return scans[0].table_of(columns)


def _only_carried(columns: list[str], side: Side, options: Options) -> set[str]:
    """The columns that are copied to the result, and that no stage reads."""
    ranked_by = [options.keep.column] if options.keep and options.keep.column else []
    read = [*side.on, *(side.id or ["id"]), *side.block, *ranked_by]
    read += [name for name in options.carry if "." in name and name not in columns]
    carried = set(columns) - set(columns_besides(columns, options.carry))
    return carried.intersection(columns_besides(columns, read))


def _positions(ids: pa.ChunkedArray, source: Input, *, is_outer: bool) -> Array | None:
    """Of the rows with these ids. None if one is null, or is that of an earlier batch.

    The null ids of an outer join give -1.
    """
    if source.has_own_ids:
        ids = places_among(
            ids.combine_chunks(), source.rows.select(id=source.id).collect()[0].combine_chunks()
        )
    return (
        None if ids.null_count and not is_outer else ids.fill_null(-1).to_numpy().astype(np.int64)
    )


def _scans_of(frames: dict[str, Any], wanted: str, scratch: str | None) -> dict[str, Scan]:
    engines = {label: _engine_for(frame, label) for label, frame in frames.items()}
    (label, name), *others = engines.items()
    if other := next((other for other, engine in others if engine != name), None):
        raise InputError(
            f"Only one of {label} and {other} is a Spark DataFrame. Make both so, with "
            "spark.createDataFrame, or neither, with toArrow."
        )
    if wanted not in ("auto", name):
        remedy = (
            "toArrow gives a local table" if name == "spark" else "spark.createDataFrame makes one"
        )
        raise InputError(
            f"engine={wanted!r} does not suit {label}: Spark DataFrames, and no others, run on "
            f"Spark. Leave engine out; {remedy}."
        )
    if name == "spark":
        from nearjoin.engines.spark.engine import SparkEngine

        spark = SparkEngine(frames[label].sparkSession, scratch)
        return {label: spark.scan_frame(frame, label) for label, frame in frames.items()}
    folder = None if scratch is None else local_path(scratch)
    if scratch is not None and folder is None:
        raise InputError(f"scratch={scratch!r} is no local folder, which tables in memory need.")
    local = LocalEngine(folder)
    return {label: FrameScan(local, frame, label) for label, frame in frames.items()}


def _engine_for(frame: Any, label: str) -> str:
    if library_of(frame) is not None:
        return "local"
    if hasattr(type(frame), "mapInArrow"):
        return "spark"
    raise InputError(
        f"Give {label} as a pandas, Polars or Spark DataFrame or as an Arrow table, not as "
        f"{type(frame).__name__}."
    )
