"""A command's input files, from their settings to tables."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from nearjoin.cli.terminal import printable
from nearjoin.engines.base import Engine, SourceScan
from nearjoin.errors import InputError
from nearjoin.progress import begin_stage
from nearjoin.read.dialect import Dialect
from nearjoin.read.input_formats import Format
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.set_aside import set_aside_path, write_set_aside
from nearjoin.read.sources import Source, find_source
from nearjoin.read.text.first_rows import check_start, first_cells

_DIALECT_SETTINGS = ("encoding", "delimiter", "quoting", "header_row", "sheet")
READ_SETTINGS = (
    *(side + name for name in _DIALECT_SETTINGS for side in ("", "right_")),
    "set_aside",
)
_TINY_BYTES = 256 << 10


class Inputs:
    """One or two tables, and then the truth if there is one. Making this needs no engine."""

    def __init__(self, paths: Sequence[str], settings: Mapping[str, Any]) -> None:
        self._dialects = dialects_of(settings, len(paths))
        self.sources = [find_source(path) for path in paths]
        if settings.get("truth") is not None:
            self.sources.append(find_source(settings["truth"]))
            self._dialects.append(_dialect_of_truth(self.sources[-1], self._dialects[0]))
        self._set_aside = None
        if (location := settings.get("set_aside")) is not None:
            self._set_aside = set_aside_path(location, self.sources, settings.get("out"))
        for source, dialect in zip(self.sources, self._dialects, strict=True):
            check_start(source, dialect)
        self._logs = [ReadingLog() for _ in self.sources]

    @property
    def are_tiny(self) -> bool:
        sizes = (file.stat().st_size for source in self.sources for file in source.files)
        return all(source.files for source in self.sources) and sum(sizes) <= _TINY_BYTES

    def read(self, engine: Engine) -> list[SourceScan]:
        begin_stage("Reading the input")
        tables = []
        for source, dialect, log in zip(self.sources, self._dialects, self._logs, strict=True):
            tables.append(engine.scan(source, dialect, log))
            if log.forms:
                begin_stage(printable(f"Read {source.label}: {log.describe()}", sys.stderr))
        if self._set_aside is not None:
            write_set_aside(self._set_aside, (row for log in self._logs for row in log.set_aside))
        return tables

    def facts(self) -> dict[str, Any]:
        """What run.json records of the reading, once it is done."""
        facts: dict[str, Any] = {
            "detected": [
                {"input": source.label, "forms": log.forms, "blank_rows": log.blank_rows}
                for source, log in zip(self.sources, self._logs, strict=True)
                if log.forms
            ]
        }
        if self._set_aside is not None:
            facts["set_aside"] = sum(len(log.set_aside) for log in self._logs)
        return facts


def _dialect_of_truth(truth: Source, first: Dialect) -> Dialect:
    """No flag names its header, so one of numbers is a pair, unless it is pandas' "0,1"."""
    dialect = replace(first, header_row=None, sheet=None, expected=())
    if truth.files and truth.format in {Format.CSV, Format.TSV}:
        headless = replace(dialect, header_row=0)
        cells = [cell.strip() for cell in first_cells(truth, headless)]
        if len(cells) == 2 and all(map(str.isdigit, cells)) and cells != ["0", "1"]:
            return headless
    return dialect


def dialects_of(settings: Mapping[str, Any], inputs: int) -> list[Dialect]:
    left: dict[str, Any] = {name: settings.get(name) for name in _DIALECT_SETTINGS}
    right: dict[str, Any] = {name: settings.get(f"right_{name}") for name in left}
    right = {name: value for name, value in right.items() if value is not None}
    both: dict[str, Any] = left | {"sets_aside": settings.get("set_aside") is not None}
    both["expected"] = tuple(settings.get("on") or ())
    if inputs == 2:
        right["expected"] = tuple(settings.get("right_on") or both["expected"])
        return [Dialect.parse(**both), Dialect.parse(**both | right, flag_prefix="--right-")]
    if right:
        name = next(iter(right)).replace("_", "-")
        raise InputError(f"--right-{name} needs a second input. Add one, or use --{name}.")
    return [Dialect.parse(**both)]
