"""The table of studies."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import NamedTuple, cast

from bench.cases import PLACES
from bench.output.part import Part
from bench.settings import Settings
from bench.studies.workloads import WORKLOADS


class Study(NamedTuple):
    # A file in this folder and a function in it. Some import PySpark or Matplotlib, so on demand.
    file: str
    function: str = "run"
    tables: Callable[[Settings], Sequence[str]] = lambda _: ()

    def run(self, settings: Settings) -> Part:
        module = import_module(f"bench.studies.{self.file}")
        return cast(Part, getattr(module, self.function)(settings))


def _places(_: Settings) -> list[str]:
    return [PLACES]


def _workload_files(settings: Settings) -> list[str]:
    return [WORKLOADS[name].file for name in settings.workloads or WORKLOADS]


STUDIES = {
    "overhead": Study("overhead", tables=_places),
    "startup": Study("startup", tables=_places),
    "records": Study("scale", "run_records"),
    "documents": Study("scale", "run_documents"),
    "partitions": Study("partitions", tables=_places),
    "filters": Study("filters_report", tables=_workload_files),
    "growth": Study("growth"),
    "batch": Study("dedup_costs", "run_batch", _places),
    "copies": Study("dedup_costs", "run_copies"),
}
