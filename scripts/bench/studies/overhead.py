"""The study `overhead`: a large join beside its kernels alone, and on one core beside two."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.answers.grading import Pairs, read_pairs
from bench.cases import CASES
from bench.inputs import count_rows, prepare_jobs
from bench.output.part import Part
from bench.settings import Settings
from bench.studies.ratios import Ratio, ratio_table, seconds_of, time_table
from bench.timing.turns import Turn, median_seconds, take_turns
from bench.timing.warm_process import warm_process

_CASE = CASES["places-rensa-0.5"]
_KERNELS, _ONE, _TWO = "kernels, 1 core", "whole run, 1 core", "whole run, 2 cores"


def run(settings: Settings) -> Part:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="nearjoin-benchmark-")))
        job, warm_up = prepare_jobs(_CASE, settings, scratch)

        def start(contender: str, cores: int) -> Callable[[], Turn]:
            return partial(stack.enter_context(warm_process(contender, warm_up, cores)), job)

        kernels = start("nearjoin_kernels", 1)
        programs = {_KERNELS: lambda: _map_and_verify(kernels()), _ONE: start("nearjoin_join", 1)}
        if settings.cores > 1:
            programs[_TWO] = start("nearjoin_join", 2)
        turns = take_turns(programs, settings.repeats, settings.slow_repeats)
        pairs = Pairs(*read_pairs(turns[_KERNELS][0].result))
        agree = all(pairs.grade(runs[-1].result).exact for runs in turns.values())
        [rows] = count_rows(job)

    seconds = {name: median_seconds(runs) for name, runs in turns.items()}
    ratios = [Ratio("whole run / kernels, 1 core", seconds[_ONE] / seconds[_KERNELS], at_most=3)]
    if _TWO in seconds:
        ratios.append(Ratio("1 core / 2 cores", seconds[_ONE] / seconds[_TWO], at_least=1.7))
    return Part(
        {"rows": rows, "seconds": seconds_of(turns), "steps": [t.facts for t in turns[_KERNELS]]},
        f"{rows:,} rows of {_CASE.work}.\n\n{time_table(turns)}\n{ratio_table(ratios)}",
        None if agree else "the runs found different pairs",
    )


def _map_and_verify(turn: Turn) -> Turn:
    return replace(turn, seconds=turn.facts["mapping"] + turn.facts["verifying"])
