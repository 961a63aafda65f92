"""The study `overhead`: a large join beside its search alone, and on one core beside two."""

from collections.abc import Callable
from functools import partial

import pyarrow.parquet as pq

from bench.answers.grading import Pairs, read_pairs
from bench.cases import CASES
from bench.inputs import prepare_jobs
from bench.output.part import Part
from bench.output.ratios import Ratio, ratio_table, seconds_of, time_table
from bench.settings import Settings
from bench.studies.stages import prepare_tables, timed_join
from bench.timing.sides import open_sides
from bench.timing.turns import Turn, median_seconds, take_turns

_CASE = CASES["places-rensa-0.5"]
_SEARCH, _ONE, _TWO = "search alone, CPU", "whole process, 1 core", "whole process, 2 cores"


def run(settings: Settings) -> Part:
    with open_sides() as sides:
        job, warm_up = prepare_jobs(_CASE, settings, sides.scratch)
        timed_join(prepare_tables([pq.read_table(warm_up.source)], job.options))
        prepared = prepare_tables([pq.read_table(job.source)], job.options)

        def search() -> Turn:
            joined, result = timed_join(prepared), sides.new_result()
            pq.write_table(joined.pairs, result)
            return Turn(joined.seconds.searching, result)

        programs: dict[str, Callable[[], Turn]] = {_SEARCH: search}
        for cores, name in enumerate((_ONE, _TWO)[: settings.cores], 1):
            programs[name] = partial(sides.nearjoin("join", warm_up, cores), job)
        turns = take_turns(programs, settings.repeats, settings.slow_repeats)
        pairs = Pairs(*read_pairs(turns[_SEARCH][0].result))
        agree = all(pairs.grade(runs[-1].result).exact for runs in turns.values())

    [rows], seconds = prepared.row_counts, {n: median_seconds(runs) for n, runs in turns.items()}
    ratios = [Ratio("1 core / search alone", seconds[_ONE] / seconds[_SEARCH], at_most=3)]
    if _TWO in seconds:
        ratios.append(Ratio("1 core / 2 cores", seconds[_ONE] / seconds[_TWO], at_least=1.7))
    return Part(
        {"rows": rows, "seconds": seconds_of(turns)},
        f"{rows:,} rows of {_CASE.work}.\n\n{time_table(turns)}\n{ratio_table(ratios)}",
        None if agree else "the runs found different pairs",
    )
