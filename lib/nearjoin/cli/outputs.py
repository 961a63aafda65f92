"""The kinds of place that --out may name. Each is imported only by a run that writes there."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any, Protocol

from nearjoin.cli.call import Call
from nearjoin.engines.base import Engine, SourceScan
from nearjoin.jobs.results import Output
from nearjoin.read.iceberg import ICEBERG_PREFIX
from nearjoin.read.sources import Source
from nearjoin.storage.output_formats import DELTA
from nearjoin.storage.store import Store
from nearjoin.write.folder_output import FolderOutput
from nearjoin.write.result_folder import ResultFolder


class Destination(Output, Protocol):
    """A run calls these methods in order, and its job delivers the tables before the last."""

    @property
    def format(self) -> str | None: ...

    def attach(self, engine: Engine) -> AbstractContextManager[object]:
        """Leaving this context removes whatever needs the engine to be removed."""

    def check_inputs(self, inputs: Iterable[tuple[Source, SourceScan]]) -> None:
        """Refuse to replace an input."""

    def check_format(self, engine: Engine) -> None:
        """Learn now, and not after the join, that the tables cannot be written."""

    def commit(self, facts: Mapping[str, Any]) -> None:
        """Show the result, with these facts as its run.json."""


def catalog_output(call: Call) -> Destination:
    out, form, overwrite = (call.settings[name] for name in ("out", "format", "overwrite"))
    if out.startswith(ICEBERG_PREFIX):
        from nearjoin.write.iceberg_tables import IcebergTables

        return IcebergTables(out, form, bool(overwrite))
    from nearjoin.engines.spark.result_tables import ResultTables

    return ResultTables(out, form, bool(overwrite))


def folder_output(call: Call, store: Store, engine: Callable[[], Any]) -> FolderOutput:
    """The folder is not touched until this is entered."""
    kind: type[FolderOutput] = ResultFolder
    if store.by_tasks or (
        call.format == DELTA and not (call.choice.name == "spark" and engine().has_source(DELTA))
    ):
        from nearjoin.write.listed_folder import ListedFolder

        kind = ListedFolder
    ids = [name for side in call.options.sides for name in (*side.id, side.id_text or "id")]
    return kind(
        call.settings["out"],
        store,
        call.format,
        overwrite=bool(call.settings["overwrite"]),
        inputs=call.inputs.sources,
        id_columns=ids,
        reads_back=call.wants_report,
    )
