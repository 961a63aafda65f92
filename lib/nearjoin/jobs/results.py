"""What a job gives, and where its tables go."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from nearjoin.engines.base import Scan, Stored, Table
from nearjoin.progress import begin_stage
from nearjoin.report.inputs import ReportInputs


class Output(Protocol):
    """Where a command puts the tables. Without one, they are given back unevaluated."""

    @property
    def most_pairs(self) -> int | None:
        """If only so many pairs are shown, the others need only be counted."""

    def deliver(self, name: str, table: Table) -> Stored:
        """Evaluate it at most once, and exactly once if it has counters."""


class Result(NamedTuple):
    tables: Mapping[str, Table]
    facts: dict[str, Any]  # for run.json
    report: ReportInputs


class CommandInput(NamedTuple):
    """What a command gives a public function for a table. That then returns the job's `Result`."""

    scan: Scan
    output: Output | None


def deliver(result: Result, output: Output | None) -> Result:
    if output is not None:
        for name, table in result.tables.items():
            if output.most_pairs is None:
                begin_stage(f"Writing {name}", input_accepted=True)
            output.deliver(name, table)
    return result
