"""Make a run's report, whose failure must not cost the result."""

import logging
import time
from collections.abc import Mapping
from typing import Any

from nearjoin.cli.terminal import gist
from nearjoin.progress import begin_stage
from nearjoin.report.inputs import ReportInputs

logger = logging.getLogger("nearjoin")


def make_report(
    command: str, facts: Mapping[str, Any], given: ReportInputs
) -> tuple[str, float] | None:
    """The page, and the seconds that it took."""
    begin_stage("Making the report", input_accepted=True)
    started = time.monotonic()
    try:
        from nearjoin.report.findings import gather_findings
        from nearjoin.report.page import render_report

        pairs = (
            facts.get("links", facts.get("pairs")) if command != "dedup" else facts.get("matched")
        )
        page = render_report(command, facts, gather_findings(given, pairs or 0))
    except Exception as error:  # noqa: BLE001 - hours of work may be waiting to be committed
        logger.warning("The result has no report, as making it failed: %s", gist(error))
        return None
    return page, round(time.monotonic() - started, 3)
