"""The table of studies."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple, cast

from bench.cases import PLACES
from bench.made_tables import SENTENCES
from bench.output.part import Part
from bench.settings import Settings
from bench.studies.labelled import HELD_OUT, HISTORICAL, USED_IN_DESIGN
from bench.studies.workloads import WORKLOADS


class Study(NamedTuple):
    # A file in this folder. Some import PySpark or Matplotlib, so on demand.
    file: str
    # What its `run` and any `prepare` take before the settings.
    arguments: tuple[str, ...] = ()
    tables: Callable[[Settings], Sequence[str]] = lambda _: ()
    # The others have so many runs that repeating them would double the whole benchmark.
    is_repeated: bool = False

    def run(self, settings: Settings) -> Part:
        fewer = min(settings.repeats, settings.slow_repeats)
        settings = settings if self.is_repeated else replace(settings, repeats=fewer)
        return cast(
            Part, import_module(f"bench.studies.{self.file}").run(*self.arguments, settings)
        )

    def prepare(self, settings: Settings) -> None:
        if prepare := getattr(import_module(f"bench.studies.{self.file}"), "prepare", None):
            prepare(*self.arguments, settings)


def _places(_: Settings) -> list[str]:
    return [PLACES]


def _workload_files(settings: Settings) -> list[str]:
    return [file for name in settings.workloads or WORKLOADS for file in WORKLOADS[name].files]


def _labelled_files(_: Settings) -> list[str]:
    return [table for case in (*USED_IN_DESIGN, *HELD_OUT) for table in case.tables]


STUDIES = {
    "overhead": Study("overhead", tables=_places, is_repeated=True),
    "startup": Study("startup", tables=_places, is_repeated=True),
    "one-file": Study("one_file", is_repeated=True),
    "records": Study("scale", ("records",)),
    "documents": Study("scale", ("documents",)),
    "partitions": Study("partitions", tables=_places),
    "filters": Study("filters_report", tables=_workload_files, is_repeated=True),
    "rows": Study("rows", tables=lambda _: [SENTENCES]),
    "prediction": Study("prediction", tables=_places),
    "constructions": Study("constructions"),
    "growth": Study("growth"),
    "batch": Study("batches", is_repeated=True),
    "copies": Study("copies"),
    "learned": Study("learned", tables=_labelled_files),
    "people": Study("people", tables=lambda _: HISTORICAL.tables),
}
