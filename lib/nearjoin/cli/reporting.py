"""Make a run's report, whose failure must not cost the result."""

import logging
import time
from collections.abc import Mapping
from typing import Any

from nearjoin.cli.terminal import gist
from nearjoin.progress import begin_stage
from nearjoin.report.findings import gather_findings
from nearjoin.report.inputs import ReportInputs
from nearjoin.report.page import render_report

logger = logging.getLogger("nearjoin")


def make_report(
    command: str, facts: Mapping[str, Any], given: ReportInputs
) -> tuple[str | None, dict[str, Any]]:
    """The page, and what run.json says of it."""
    begin_stage("Making the report", input_accepted=True)
    started = time.monotonic()
    try:
        page = render_report(command, facts, gather_findings(given))
    except Exception as error:  # noqa: BLE001 - hours of work may be waiting to be committed
        logger.warning("The result has no report, as making it failed: %s", gist(error))
        return None, {}
    return page, {"report": {"seconds": round(time.monotonic() - started, 3)}}
