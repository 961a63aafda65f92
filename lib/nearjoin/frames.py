"""The caller's tables on the way in, and a job's tables on the way out, as the same kind."""

from typing import Any, cast

from nearjoin.engines.base import Engine, Scan, Table
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.local.frames import POSITION, FrameScan, library_of
from nearjoin.errors import InputError
from nearjoin.jobs.results import CommandInput, Output
from nearjoin.options import Options
from nearjoin.read.column_names import columns_besides
from nearjoin.storage.locations import local_path

_RIGHT_IDS = ("right_id", "match_id")
_LEFT_IDS = ("left_id", "id", "cluster_id", "survivor_id", "merged_id")


class Frames:
    """The tables of one call, by their labels. Their kind decides the engine."""

    def __init__(self, frames: dict[str, Any], wanted: str, scratch: str | None) -> None:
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

    def give_back(self, name: str, table: Table, options: Options) -> Any:
        if not isinstance(self.scans[0], FrameScan):
            return cast(Any, table).frame
        left, right = cast(list[FrameScan], [self.scans[0], self.scans[-1]])
        if POSITION in table.columns:
            scan = right if name == "unmatched_right" else left
            return scan.rows_at(table.select(POSITION).collect()[0])
        origins = {}
        sides = zip(("left", "right"), (left, right), (_LEFT_IDS, _RIGHT_IDS), strict=True)
        for (prefix, scan, ids), side in zip(sides, (options.left, options.sides[-1]), strict=True):
            typed = {f"{prefix}_{own}": own for own in options.carry}
            for column, own in (typed | dict.fromkeys(ids, side.id or "id")).items():
                found = set(scan.columns).difference(columns_besides(scan.columns, [own]))
                if column in table.columns and len(found) == 1:
                    origins[column] = scan, found.pop()
        return left.table_of(table.collect(), origins)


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
