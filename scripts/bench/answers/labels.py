"""The true links of the labelled data sets. Only the grading reads them."""

import csv
from pathlib import Path

from bench.answers.grading import Links
from bench.job import Job


def febrl_links(job: Job) -> Links:
    """FEBRL generates the record rec-N-dup-0 by corrupting rec-N-org."""
    originals, copies = ({row[0] for row in _rows(path, job.encoding)} for path in job.sources)
    pairs = ((original, original.removesuffix("org") + "dup-0") for original in originals)
    return Links(pair for pair in pairs if pair[1] in copies)


def listed_links(name: str, job: Job) -> Links:
    """The pairs of ids in the CSV file of this name, which lies beside the job's files."""
    rows = _rows(job.sources[0].with_name(name), job.encoding)
    return Links((left, right) for left, right in rows)


def _rows(path: Path, encoding: str) -> list[list[str]]:
    with path.open(encoding=encoding, newline="") as lines:
        return [row for row in csv.reader(lines) if row][1:]
