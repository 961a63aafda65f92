"""The steps that every command shares: check, start Spark, read, work, commit, report."""

import json
import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from nearjoin.cli.explanation import print_explanation
from nearjoin.cli.inputs import READ_SETTINGS, Inputs
from nearjoin.cli.progress import showing_progress
from nearjoin.cli.reporting import make_report
from nearjoin.cli.settings import merge_settings
from nearjoin.cli.summary import print_rows, print_summary
from nearjoin.cli.version import version
from nearjoin.cli.work import Explain, Job, Work
from nearjoin.io.output_formats import parse_format
from nearjoin.io.readers.read_failures import damaged_files_as_input_errors
from nearjoin.io.result_folder import ResultFolder
from nearjoin.io.result_tables import ResultTables
from nearjoin.io.sources import TABLE_PREFIX
from nearjoin.io.state import check_state
from nearjoin.options import Options
from nearjoin.spark.explain import explain_join
from nearjoin.spark.session import check_master, spark_session
from nearjoin.spark.stages import begin_stage
from nearjoin.spark.trail import Trail

PEEK_ROWS = 20

# The settings that this module acts on. All the others are the command's Options.
_RUN_SETTINGS = {
    *READ_SETTINGS,
    "report",
    *("out", "format", "overwrite", "master", "conf", "verbose", "against", "truth", "json"),
}


def run(work: Work | Explain, paths: Sequence[str], flags: Mapping[str, Any]) -> None:
    """Do `work` on one or two inputs. All that can be checked without Spark is checked first."""
    started = time.monotonic()
    settings: dict[str, Any] = dict.fromkeys(_RUN_SETTINGS) | merge_settings(flags)
    settings["measure"] = settings["measure"] or work.measure
    paths = [*paths, *filter(None, [settings["against"]])]
    keywords = {name: value for name, value in settings.items() if name not in _RUN_SETTINGS}
    options = Options.parse(two_tables=len(paths) == 2, **keywords)
    parse_format(settings["format"])
    check_master(settings["master"])
    inputs = Inputs(paths, settings)
    sources = inputs.sources

    out, overwrite = settings["out"], bool(settings["overwrite"])
    to_catalog = out is not None and out.startswith(TABLE_PREFIX)
    if options.state is not None:
        folder = None if to_catalog else out
        check_state(options, sources, folder, has_truth=settings["truth"] is not None)

    # Spark stops before the folder is tidied, so that no late task writes to it afterwards.
    with ExitStack() as stack:
        stack.enter_context(_exiting_on_sigterm())
        progress = stack.enter_context(ExitStack())
        progress.enter_context(showing_progress(plain=bool(settings["verbose"])))
        result: ResultFolder | ResultTables | None = None
        if to_catalog:
            result = ResultTables(out, settings["format"], overwrite)
        elif out is not None:
            ids = [side.id for side in options.sides if side.id is not None]
            result = ResultFolder(out, settings["format"], overwrite, sources, ids)
            stack.enter_context(result)
        begin_stage("Starting Spark")
        spark = stack.enter_context(
            spark_session(
                settings["master"],
                settings["conf"],
                bool(settings["verbose"]),
                brief=inputs.are_tiny and options.state is None,
            )
        )
        if isinstance(result, ResultTables):
            stack.enter_context(result.attach(spark))
        stack.enter_context(damaged_files_as_input_errors())
        begin_stage("Reading the input")
        tables = inputs.read(spark)
        if result is not None:
            result.check_inputs(zip(sources, tables, strict=True))
            result.check_format(spark)
        right = tables[1] if len(paths) == 2 else None
        truth = tables[-1] if len(tables) > len(paths) else None
        has_report = isinstance(result, ResultFolder) and settings["report"] is not False
        job = Job(tables[0], right, truth, options, Trail() if has_report else None)
        if isinstance(work, Explain):
            explained = {"options": options.describe(), **explain_join(job.left, right, options)}
            progress.close()
            if settings["json"]:
                print(json.dumps(explained, indent=2))
            else:
                print_explanation(explained)
            return
        if result is None:
            facts, rows = work.peek(job, PEEK_ROWS)
            progress.close()
            print_rows(rows)
        else:
            facts = work.write(job, result)
        facts = {
            "version": version(),
            "inputs": list(paths),
            "options": options.describe(),
            **inputs.facts(),
            **facts,
            "seconds": round(time.monotonic() - started, 3),
        }
        if isinstance(result, ResultFolder) and job.trail is not None:
            page, about = make_report(work.name, facts, job.trail, job.left, options)
            facts |= {**about, "seconds": round(time.monotonic() - started, 3)}
            begin_stage("Committing")
            result.commit({**facts, "format": result.format}, page)
        elif result is not None:
            begin_stage("Committing")
            result.commit({**facts, "format": result.format})
    print_summary(facts, work.counts, settings["out"])


@contextmanager
def _exiting_on_sigterm() -> Iterator[None]:
    """Schedulers stop a job with SIGTERM, which by default skips all tidying."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, previous)
        yield
