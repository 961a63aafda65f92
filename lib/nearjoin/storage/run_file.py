"""run.json: the record of a run, and the mark that its result is whole."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

RUN_FILE = "run.json"
REPORT_FILE = "report.html"
MODEL_FILE = "model.json"
WORKBOOK_FILE = "result.xlsx"
# By the key that a record has if its run wrote one.
RESULT_FILES = {"report": REPORT_FILE, "workbook": WORKBOOK_FILE, "model": MODEL_FILE}


def encode_run(facts: Mapping[str, Any], tables: Sequence[str]) -> bytes:
    """The file's contents. `tables` tells a later --overwrite what it may remove."""
    record = {"program": "nearjoin", **facts, "tables": list(tables)}
    return (json.dumps(record, indent=2, allow_nan=False) + "\n").encode()


def own_files(record: Mapping[str, Any] | None) -> list[str]:
    """The files beside this record that are the run's own, and not somebody else's."""
    return [name for key, name in RESULT_FILES.items() if key in (record or ())]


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
