"""The true links of the labelled data sets. Only the grading reads them."""

import csv
from collections import defaultdict
from itertools import combinations
from pathlib import Path

import pyarrow.parquet as pq

from bench.answers.grading import Clusters, Links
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


def truth_links(job: Job) -> Links:
    return Links(_truth(job))


def truth_clusters(job: Job) -> Clusters:
    return Clusters(_truth(job))


def clusters_in_column(name: str, job: Job) -> Clusters:
    """The rows of a CSV file that agree in this column are duplicates."""
    members = defaultdict(list)
    with job.source.open(encoding=job.encoding, newline="") as lines:
        for row in csv.DictReader(lines):
            members[row[name]].append(row[job.options["id"]])
    return Clusters(pair for ids in members.values() for pair in combinations(ids, 2))


def _truth(job: Job) -> list[tuple[str, str]]:
    rows = pq.read_table(job.sources[0].with_name("truth.parquet")).to_pylist()
    return [(str(row["left_id"]), str(row["right_id"])) for row in rows]


def _rows(path: Path, encoding: str) -> list[list[str]]:
    with path.open(encoding=encoding, newline="") as lines:
        return [row for row in csv.reader(lines) if row][1:]
