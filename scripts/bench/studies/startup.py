"""The study `startup`: a small `nearjoin join` beside a bare Spark session, as whole processes."""

from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.cases import CASES
from bench.inputs import prepare_job
from bench.output.part import Part
from bench.settings import Settings
from bench.studies.ratios import Ratio, ratio_table, seconds_of, time_table
from bench.timing.turns import Turn, median_seconds, take_turns
from bench.timing.whole_process import time_nearjoin, time_python

_CASE, _ROWS = CASES["places-rensa-0.5"], 1_000
_WARM, _COLD = "nearjoin join", "nearjoin join, empty Numba cache"
_BARE, _FILES = "bare Spark", "bare Spark that reads and writes the file"


def run(settings: Settings) -> Part:
    rows, cores = min(settings.rows or _ROWS, _ROWS), settings.cores
    with TemporaryDirectory(prefix="nearjoin-benchmark-") as scratch:
        job = prepare_job(_CASE, settings.data, rows, Path(scratch, "input"))
        results = (Path(scratch, str(number)) for number in count())
        cache = {"NUMBA_CACHE_DIR": str(Path(scratch, "kernels"))}

        def join() -> Turn:
            return time_nearjoin("join", job, next(results), cores, cache)

        def bare(*, with_files: bool) -> Turn:
            result = next(results)
            files = [str(job.source), str(result)] if with_files else []
            program = ["-m", "bench.studies.bare_spark", str(cores), str(rows), *files]
            return Turn(time_python(program, cores), result)

        cold = join()  # It fills the cache for the others.
        programs = {
            _WARM: join,
            _BARE: lambda: bare(with_files=False),
            _FILES: lambda: bare(with_files=True),
        }
        turns = take_turns(programs, settings.repeats, settings.slow_repeats, settling_seconds=0)
    turns[_COLD] = [cold]

    def ratio(ours: str, theirs: str, at_most: float | None = None) -> Ratio:
        value = median_seconds(turns[ours]) / median_seconds(turns[theirs])
        return Ratio(f"{ours} / {theirs}", value, at_most)

    ratios = [ratio(_WARM, _BARE, at_most=1.5), ratio(_WARM, _FILES), ratio(_COLD, _BARE)]
    return Part(
        {"rows": rows, "seconds": seconds_of(turns)},
        f"{rows:,} rows of {_CASE.work}.\n\n{time_table(turns)}\n{ratio_table(ratios)}",
    )
