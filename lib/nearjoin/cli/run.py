"""The steps that join, link and dedup share: check, start Spark, read, work, report, commit."""

import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from typing import Any

from pyspark.sql import SparkSession

from nearjoin.cli.call import Call
from nearjoin.cli.reporting import make_report
from nearjoin.cli.signals import signals_deferred
from nearjoin.cli.summary import print_rows, print_summary
from nearjoin.cli.version import version
from nearjoin.cli.work import Job, Work
from nearjoin.io.readers.read_failures import damaged_files_as_input_errors
from nearjoin.io.result_folder import ResultFolder
from nearjoin.io.result_tables import ResultTables
from nearjoin.io.sources import TABLE_PREFIX
from nearjoin.io.state import check_state
from nearjoin.io.store import Session
from nearjoin.progress import begin_stage
from nearjoin.spark.trail import Trail

_SHOWN_ROWS = 20

_Result = ResultFolder | ResultTables


def run(work: Work, paths: Sequence[str], flags: Mapping[str, Any]) -> None:
    started = time.monotonic()
    call = Call(paths, flags, work.measure)

    # Spark stops before the folder is tidied, so that no late task writes to it afterwards.
    with call.in_progress(), ExitStack() as after_spark, ExitStack() as with_spark:
        session = cache(lambda: with_spark.enter_context(call.spark()))
        result = _result_for(call, session)
        if isinstance(result, ResultFolder):
            after_spark.enter_context(result)
        job = _open_job(call, result, session(), with_spark)
        if result is None:
            counts, rows = work.peek(job, _SHOWN_ROWS)
        else:
            counts = work.write(job, result)
        facts = {
            "version": version(),
            "inputs": call.paths,
            "options": call.options.describe(),
            **call.inputs.facts(),
            **counts,
            "seconds": _seconds_since(started),
        }
        report = []
        if job.trail is not None:
            page, about = make_report(work.name, facts, job.trail, call.options)
            facts |= {**about, "seconds": _seconds_since(started)}
            report = [page]
        if result is not None:
            begin_stage("Committing")
            with signals_deferred():
                result.commit({**facts, "format": result.format}, *report)

    if result is None:
        print_rows(rows)
    print_summary(facts, work.counts, call.settings["out"])


def _result_for(call: Call, session: Session) -> _Result | None:
    """Check where the run will write. --out is not touched yet."""
    settings, sources = call.settings, call.inputs.sources
    out, overwrite = settings["out"], bool(settings["overwrite"])
    to_catalog = out is not None and out.startswith(TABLE_PREFIX)
    if call.options.state is not None:
        folder = None if to_catalog else out
        check_state(call.options, sources, folder, session, has_truth=settings["truth"] is not None)
    if to_catalog:
        return ResultTables(out, settings["format"], overwrite)
    ids = [side.id for side in call.options.sides if side.id is not None]
    if out is None:
        return None
    return ResultFolder(out, session, settings["format"], overwrite, sources, ids)


def _open_job(call: Call, result: _Result | None, spark: SparkSession, stack: ExitStack) -> Job:
    """Claim the result's tables and read the inputs. `stack` undoes that."""
    if isinstance(result, ResultTables):
        stack.enter_context(result.attach(spark))
    stack.enter_context(damaged_files_as_input_errors())

    tables = call.inputs.read(spark)
    if result is not None:
        result.check_inputs(zip(call.inputs.sources, tables, strict=True))
        result.check_format(spark)
    right = tables[1] if len(call.paths) == 2 else None
    truth = tables[-1] if len(tables) > len(call.paths) else None
    has_report = isinstance(result, ResultFolder) and call.settings["report"] is not False
    return Job(tables[0], right, truth, call.options, Trail() if has_report else None)


def _seconds_since(started: float) -> float:
    return round(time.monotonic() - started, 3)
