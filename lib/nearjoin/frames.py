"""The caller's tables on the way in, and a job's tables on the way out, as the same kind."""

import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, cast

from nearjoin.engines.base import Engine, Scan, Table
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.local.frames import POSITION, FrameScan, library_of
from nearjoin.errors import InputError
from nearjoin.jobs.results import CommandInput, Output
from nearjoin.options import Options, Side
from nearjoin.read.column_names import find_column
from nearjoin.storage.locations import local_path

_RIGHT_IDS = ("right_id", "match_id")
_LEFT_IDS = ("left_id", "id", "cluster_id", "survivor_id", "merged_id")


class Frames:
    """The tables of one call, by their labels. Their kind decides the engine."""

    def __init__(
        self, frames: dict[str, Any], options: Options, wanted: str, scratch: str | None
    ) -> None:
        self._options, scratch = options, scratch and os.fspath(scratch)
        first = next(iter(frames.values()))
        self.is_command = isinstance(first, CommandInput)
        self.output: Output | None = first.output if self.is_command else None
        if self.is_command:
            scans = {label: frame.scan for label, frame in frames.items()}
        else:
            scans = _scans_of(frames, wanted, scratch)
        self.truth: Scan | None = scans.pop("the truth", None)
        self.scans: list[Scan] = list(scans.values())
        self.engine: Engine = self.scans[0].engine
        for scan, side in zip(self.scans, options.sides, strict=True):
            if isinstance(scan, FrameScan):
                _describe_use(scan, side, options)

    def give_back(self, name: str, table: Table) -> Any:
        if not isinstance(self.scans[0], FrameScan):
            return cast(Any, table).frame
        left, right = cast(list[FrameScan], [self.scans[0], self.scans[-1]])
        if POSITION in table.columns:
            scan = right if name == "unmatched_right" else left
            return scan.rows_at(table.select(POSITION).collect()[0])
        rows, options = table.collect(), self._options
        columns = dict(zip(rows.column_names, rows.columns, strict=True))
        sides = zip(("left", "right"), (left, right), (_LEFT_IDS, _RIGHT_IDS), strict=True)
        for (prefix, scan, names), side in zip(
            sides, (options.left, options.sides[-1]), strict=True
        ):
            id_name = next(iter(_meant(scan, [side.id or "id"])), None)
            for column in (column for column in names if column in columns):
                positions = scan.positions_of(rows[column], id_name)
                origins = {column: id_name}
                if column == f"{prefix}_id":
                    carried = (
                        (typed, own) for typed in options.carry for own in _meant(scan, [typed])
                    )
                    origins |= {f"{prefix}_{typed}": own for typed, own in carried}
                for target, own in origins.items():
                    if target in columns and own is not None and positions is not None:
                        columns[target] = scan.values_at(own, positions, left.library)
        return left.table_of(columns)


def _meant(scan: Scan, names: Iterable[str]) -> list[str]:
    """The columns that a job takes these names for."""
    found = []
    for name in names:
        with suppress(InputError):  # The job refuses it, or another table has the column.
            found.append(find_column(scan.columns, name, "", scan.label))
    return found


def _describe_use(scan: FrameScan, side: Side, options: Options) -> None:
    ranked_by = [options.keep.column] if options.keep and options.keep.column else []
    keys = set(_meant(scan, [side.id or "id", *options.block, *ranked_by]))
    compared = set(_meant(scan, side.on)) - keys
    scan.only_carried = set(_meant(scan, options.carry)) - keys - compared
    is_numeric = options.criterion.takes_vectors and options.kind != "set"
    scan.as_bits = compared if len(side.on) == 1 and not is_numeric else ()


def _scans_of(frames: dict[str, Any], wanted: str, scratch: str | None) -> dict[str, Scan]:
    engines = {label: _engine_for(frame, label) for label, frame in frames.items()}
    (label, name), *others = engines.items()
    for other in (other for other, engine in others if engine != name):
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
