"""nearjoin's map and verify steps in one process, without Spark, for a self-join of sets."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq

from bench.job import Job, Run
from bench.studies.local_join import timed_join
from bench.studies.sampling import draw_sample
from bench.studies.workloads import Workload


@contextmanager
def start(cores: int) -> Iterator[Run]:
    """The plan is laid out for `cores`. A run returns the CPU seconds of each step."""

    def run(job: Job, result: Path) -> dict[str, float]:
        on, measure, limit, tokens = (
            str(job.options[name]) for name in ("on", "measure", "threshold", "tokens")
        )
        workload = Workload(job.source.stem, on, measure, limit, tokens)
        rows = workload.read(job.source.parent, None)
        request = replace(workload.request(rows), cores=cores)
        joined = timed_join(request, [rows], [draw_sample(rows)])
        result.mkdir()
        pq.write_table(joined.pairs, result / "pairs.parquet")
        return joined.seconds._asdict()

    yield run
