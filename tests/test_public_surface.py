"""What users' scripts depend on. A name may be added here, but never removed or changed."""

from dataclasses import fields
from inspect import signature

import pytest

import nearjoin
from nearjoin.cli.app import app

COMPARING = (
    "on right_on id right_id row_ids measure threshold radius tokens ignore kind block right_block"
)
PLANNING = "recall filter seed partitions task_memory engine"
READING = (
    "encoding right_encoding delimiter right_delimiter header_row right_header_row sheet "
    "right_sheet quoting right_quoting set_aside config master conf verbose"
)
WRITING = "out format overwrite report"
OWN = {
    "join": "model top_k how carry audit",
    "link": "model match carry truth audit",
    "dedup": "model keep cluster against state truth audit",
    "explain": "top_k rows executors",
}


def names(*groups):
    return set(" ".join(groups).split())


def flags_of(command):
    parameters = app.commands[command].params
    spellings = (spelling for each in parameters for spelling in each.opts)
    return {flag[2:].replace("-", "_") for flag in spellings if flag.startswith("--")}


def test_the_package_shows_only_its_functions_results_and_error():
    assert set(dir(nearjoin)) == {*OWN, "LinkResult", "DedupResult", "InputError"}
    link, dedup = ({f.name for f in fields(r)} for r in (nearjoin.LinkResult, nearjoin.DedupResult))
    assert link == names("links unmatched_left unmatched_right run model")
    assert dedup == names("kept clusters merges run model")


@pytest.mark.parametrize("job", OWN)
def test_keywords_and_flags(job):
    shared = names(COMPARING, PLANNING, OWN[job])
    parameters = signature(getattr(nearjoin, job)).parameters.values()
    keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert keywords == shared | {"scratch"}
    assert flags_of(job) == shared | names(READING, "json" if job == "explain" else WRITING)


def test_the_flags_of_preview():
    reading = names("encoding delimiter quoting header_row sheet engine master conf verbose")
    assert flags_of("preview") == reading | names("on id row_ids measure tokens ignore kind")
