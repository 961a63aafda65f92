"""The studies `records` and `documents`: dedup of large generated tables."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq
from numpy.typing import NDArray

from bench.cases import WARM_UP_ROWS
from bench.job import Job
from bench.output.markdown import gibibytes, markdown_table
from bench.output.part import Part
from bench.settings import Settings
from bench.studies.documents import DOCUMENT_OPTIONS, WARM_UP_DOCUMENTS, Corpus
from bench.studies.ratios import Ratio, ratio_table
from bench.studies.records import Records
from bench.text import gram_length
from bench.timing.turns import Turn, peak_memory, take_turns
from bench.timing.warm_process import warm_process

_RECORDS, _DOCUMENTS = 10_000_000, 70_000
_RECORD_OPTIONS = {**DOCUMENT_OPTIONS, "tokens": "word:2"}
_HEADINGS = (
    *("rows", "text MB", "runs", "median s", "largest worker GiB", "driver GiB", "JVM GiB"),
    *("planted pairs that qualify", "found"),
)


class _Table(NamedTuple):
    job: Job
    rows: int
    text_bytes: int
    planted: NDArray[np.int64]


@dataclass(frozen=True)
class _Measured:
    rows: int
    text_bytes: int
    seconds: list[float]
    peak_bytes: dict[str, int]
    planted: int
    found: int  # in the worst run
    facts: Mapping[str, Any]


def run_records(settings: Settings) -> Part:
    with TemporaryDirectory(prefix="nearjoin-benchmark-") as scratch:

        def table(name: str, rows: int) -> _Table:
            records, job = (
                Records(rows, settings.seed),
                Job((Path(scratch, name),), _RECORD_OPTIONS),
            )
            return _Table(job, rows, records.write(job.source), records.planted_pairs(*_limit(job)))

        timed = table("input", settings.rows or _RECORDS)
        warm_up = table("warm-up", min(timed.rows, WARM_UP_ROWS)).job
        return _part(_measure([timed], warm_up, settings), "")


def run_documents(settings: Settings) -> Part:
    corpus, rows = Corpus(settings.seed), max((settings.rows or _DOCUMENTS) // 10, 2)
    with TemporaryDirectory(prefix="nearjoin-benchmark-") as scratch:

        def table(name: str, rows: int) -> _Table:
            job = Job((Path(scratch, name),), DOCUMENT_OPTIONS)
            planted = corpus.planted_pairs(rows, *_limit(job))
            return _Table(job, rows, corpus.write(job.source, rows), planted)

        warm_up = table("warm-up", min(rows, WARM_UP_DOCUMENTS)).job
        small, large = _measure(
            [table("small", rows), table("large", 10 * rows)], warm_up, settings
        )
    times = median(large.seconds) / median(small.seconds)
    ratios = [Ratio("time, for 10 times the rows", times, at_most=12)]
    for role, name in (
        ("worker", "the largest worker"),
        ("driver", "the driver"),
        ("jvm", "the JVM"),
    ):
        ratios.append(Ratio(f"memory of {name}", large.peak_bytes[role] / small.peak_bytes[role]))
    return _part([small, large], f"\n{ratio_table(ratios)}")


def share_a_cluster(pairs: NDArray[np.int64], result: Path) -> int:
    """How many of these pairs do, in the result of a dedup whose ids count from 0."""
    table = pq.read_table(result / "clusters", columns=["id", "cluster_id"])
    clusters = np.empty(len(table), np.int64)
    clusters[table["id"].to_numpy()] = table["cluster_id"].to_numpy()
    return int(np.count_nonzero(clusters[pairs[:, 0]] == clusters[pairs[:, 1]]))


def _limit(job: Job) -> tuple[int, Fraction]:
    return gram_length(job.options["tokens"], "word"), Fraction(str(job.options["threshold"]))


def _measure(tables: list[_Table], warm_up: Job, settings: Settings) -> list[_Measured]:
    """Each table has its own process, so that the memory of one is not charged to the other."""
    with ExitStack() as stack:
        programs = {}
        for table in tables:
            dedup = stack.enter_context(warm_process("nearjoin_dedup", warm_up, settings.cores))
            programs[f"{table.rows:,} rows"] = partial(dedup, table.job)
        turns = take_turns(programs, settings.repeats, settings.slow_repeats)
        return list(map(_measured, tables, turns.values()))


def _measured(table: _Table, turns: list[Turn]) -> _Measured:
    return _Measured(
        table.rows,
        table.text_bytes,
        [turn.seconds for turn in turns],
        peak_memory(turns)._asdict(),
        len(table.planted),
        min(share_a_cluster(table.planted, turn.result) for turn in turns),
        turns[-1].facts,
    )


def _part(sizes: list[_Measured], ratios: str) -> Part:
    missed = sum(size.planted - size.found for size in sizes)
    fault = f"{missed:,} planted pairs were missed" if missed else None
    return Part(sizes, markdown_table(_HEADINGS, map(_cells, sizes)) + ratios, fault)


def _cells(size: _Measured) -> tuple[str, ...]:
    return (
        *(f"{size.rows:,}", f"{size.text_bytes / 1e6:,.0f}"),
        *(str(len(size.seconds)), f"{median(size.seconds):.1f}"),
        *(gibibytes(size.peak_bytes[role]) for role in ("worker", "driver", "jvm")),
        f"{size.planted:,}",
        f"{size.found:,} ({size.found / size.planted:.2%})" if size.planted else "",
    )
