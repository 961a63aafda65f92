"""run.json: the record of a run, and the mark that its result is whole."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

RUN_FILE = "run.json"
REPORT_FILE = "report.html"


def encode_run(facts: Mapping[str, Any], tables: Sequence[str]) -> bytes:
    """The file's contents. `tables` tells a later --overwrite what it may remove."""
    record = {"program": "nearjoin", **facts, "tables": list(tables)}
    return (json.dumps(record, indent=2, allow_nan=False) + "\n").encode()


def has_report(record: Mapping[str, Any] | None) -> bool:
    """Whether a report.html beside this record is the run's own, and not somebody else's."""
    return record is not None and "report" in record


def decode_run(contents: bytes) -> dict[str, Any] | None:
    """The record of a run, or None if the file is some other program's."""
    try:
        record = json.loads(contents)
    except ValueError:
        return None
    match record:
        case {"program": "nearjoin", "tables": [*_]}:
            return dict(record)
    return None
