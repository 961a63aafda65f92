"""What join, link and dedup share: check, start the engine, read, call, report, commit."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from typing import TYPE_CHECKING, Any

from nearjoin import api
from nearjoin.cli.call import Call
from nearjoin.cli.first_results import FirstResults
from nearjoin.cli.outputs import Destination, catalog_output, folder_output
from nearjoin.cli.reporting import make_report
from nearjoin.cli.signals import signals_deferred
from nearjoin.cli.summary import print_rows, print_summary
from nearjoin.cli.version import VERSION
from nearjoin.engines.base import Engine
from nearjoin.jobs.results import CommandInput, Result
from nearjoin.progress import begin_stage
from nearjoin.read.iceberg import ICEBERG_PREFIX
from nearjoin.read.sources import TABLE_PREFIX
from nearjoin.storage.store import Store
from nearjoin.write.folder_output import FolderOutput

if TYPE_CHECKING:
    from nearjoin.state.folder import StateFolder


def run(command: str, paths: Sequence[str], flags: Mapping[str, Any]) -> None:
    started = time.monotonic()
    call = Call(command, paths, flags)

    # The engine stops before the folder is tidied, so that no late task writes to it afterwards.
    with call.in_progress(), ExitStack() as after_engine, ExitStack() as with_engine:
        # It starts when it is first needed, so that a mistake in a local path does not wait for it.
        engine = cache(lambda: with_engine.enter_context(call.start_engine()))
        output, state = _claim_places(call, engine, after_engine, with_engine)
        result = _call_function(command, call, engine(), output, state)
        facts = _facts_of(call, result)
        if isinstance(output, FolderOutput):
            facts |= output.add_files(None if result.model is None else _model_file(result.model))
            if call.wants_report:
                shown = facts | {"seconds": _seconds_since(started)}
                if report := make_report(command, shown, result.report):
                    facts |= output.add_report(*report)
        facts["seconds"] = _seconds_since(started)
        if output is None:
            rows = FirstResults().rows_of(result.tables)
        else:
            begin_stage("Committing")
            with signals_deferred():
                output.commit({**facts, "format": output.format})

    if output is None:
        print_rows(rows)
    print_summary(command, facts, call.settings["out"])


def _claim_places(
    call: Call, engine: Callable[[], Engine], after_engine: ExitStack, with_engine: ExitStack
) -> tuple[Destination | None, "StateFolder | None"]:
    """Open --out and --state. Neither is touched before they are known not to overlap."""

    def remote(uri: str) -> Store:
        return engine().store_at(uri)

    out, options = call.settings["out"], call.options
    is_folder = out is not None and not out.startswith((TABLE_PREFIX, ICEBERG_PREFIX))
    folder = Store.at(out, remote) if is_folder else None
    if options.state is not None:
        from nearjoin.state.folder import locate_state, open_state

        others = [(source.label, uri) for source in call.inputs.sources for uri in source.uris]
        others += [] if folder is None else [(f"--out {out}", folder.pattern)]
        has_truth = call.settings["truth"] is not None
        state_store = locate_state(options.state, remote, others, has_truth=has_truth)

    output: Destination | None = None
    if folder is not None:
        output = after_engine.enter_context(folder_output(call, folder, engine))
    elif out is not None:
        output = catalog_output(call)
    state = with_engine.enter_context(open_state(state_store, options)) if options.state else None
    if output is not None:
        with_engine.enter_context(output.attach(engine()))
    return output, state


def _call_function(
    command: str,
    call: Call,
    engine: Engine,
    output: Destination | None,
    state: "StateFolder | None",
) -> Result:
    scans = call.inputs.read(engine)
    if output is not None:
        output.check_inputs(zip(call.inputs.sources, scans, strict=True))
        output.check_format(engine)
    first, *others = (CommandInput(scan, output or FirstResults(), state) for scan in scans)
    names = ["against" if command == "dedup" else "right"] * (len(call.paths) - 1) + ["truth"]
    result: Result = getattr(api, command)(
        first, **dict(zip(names, others, strict=False)), **call.keywords
    )
    return result


def _facts_of(call: Call, result: Result) -> dict[str, Any]:
    return {
        "version": VERSION,
        "inputs": call.paths,
        "options": call.options.describe(),
        **call.engine_facts(),
        **call.inputs.facts(),
        **({"compared": note} if (note := result.report.prepared.note) else {}),
        **result.facts,
    }


def _seconds_since(started: float) -> float:
    return round(time.monotonic() - started, 3)


def _model_file(model: Mapping[str, Any]) -> bytes:
    from nearjoin.stages.learn.model_file import encode_model

    return encode_model(model)
