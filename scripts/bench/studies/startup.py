"""The study `startup`: a small `nearjoin dedup` beside the imports that it cannot do without."""

from bench.answers.sets import jaccard_duplicates
from bench.cases import CASES
from bench.inputs import prepare_job
from bench.output.part import Part
from bench.output.ratios import Ratio, ratio_table, seconds_of, time_table
from bench.settings import Settings
from bench.timing.sides import open_sides
from bench.timing.turns import Turn, median_seconds, take_turns
from bench.timing.whole_process import time_nearjoin, time_python

_CASE, _ROWS = CASES["places-rensa-0.5"], 1_000
_TIMES_THE_REPEATS = 3  # Short runs vary more, and cost little.
_WARM, _COLD = "nearjoin dedup", "nearjoin dedup, empty kernel cache"
_IMPORTS = "import numba, pyarrow.parquet"


def run(settings: Settings) -> Part:
    rows, cores = min(settings.rows or _ROWS, _ROWS), settings.cores
    with open_sides() as sides:
        job = prepare_job(_CASE, settings.data, rows, sides.scratch / "input")
        kernels = str(sides.scratch / "kernels")

        def dedup() -> Turn:
            return time_nearjoin("dedup", cores, job, sides.new_result(), NUMBA_CACHE_DIR=kernels)

        def imports() -> Turn:
            return time_python(["-c", _IMPORTS], cores, sides.scratch)

        imports()
        cold = dedup()  # It fills the cache for the others.
        repeats = _TIMES_THE_REPEATS * settings.repeats
        turns = take_turns({_WARM: dedup, _IMPORTS: imports}, repeats, settings.slow_repeats)
        answer = jaccard_duplicates(job)
        exact = all(answer.grade(turn.result).exact for turn in (cold, *turns[_WARM]))
    turns[_COLD] = [cold]
    times = median_seconds(turns[_WARM]) / median_seconds(turns[_IMPORTS])
    ratios = ratio_table([Ratio(f"{_WARM} / {_IMPORTS}", times, at_most=3)])
    return Part(
        {"rows": rows, "seconds": seconds_of(turns)},
        f"{rows:,} rows of {_CASE.work}.\n\n{time_table(turns)}\n{ratios}",
        None if exact else "nearjoin's result differs from the exact answer",
    )
