"""Run nearjoin and the peers of a case on the same files, and grade what they wrote."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.answers.grading import Answer
from bench.cases import Case, Peer
from bench.inputs import count_rows, prepare_jobs
from bench.job import Job
from bench.outcomes import Comparison, Outcome, Rival
from bench.settings import Settings
from bench.timing.turns import Turn, peak_memory, take_turns
from bench.timing.warm_process import warm_process
from bench.timing.whole_process import time_nearjoin


def compare(case: Case, settings: Settings) -> Comparison:
    """The right answer is computed last, while nothing is timed."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="nearjoin-benchmark-")))
        job, warm_up = prepare_jobs(case, settings, scratch)

        def start(side: Peer) -> Callable[[], Turn]:
            process = warm_process(side.contender, warm_up, settings.cores, side.settings)
            return partial(stack.enter_context(process), job)

        nearjoin = Peer("nearjoin", f"nearjoin_{case.command}")
        programs = {side.label: start(side) for side in (nearjoin, *case.peers)}
        turns = take_turns(programs, settings.repeats, settings.slow_repeats)
        # Untimed, as the report may need kernels that are not yet in Numba's cache.
        time_nearjoin(case.command, warm_up, scratch / "first command", settings.cores)
        command = time_nearjoin(case.command, job, scratch / "command", settings.cores)
        answer = _answer(case, job, command.result)

        def outcome(runs: list[Turn], *also_graded: Turn) -> Outcome:
            grades = [answer.grade(run.result) for run in (*runs, *also_graded)]
            # A run with a wrong pair must not hide behind one that only misses more.
            worst = min(grades, key=lambda grade: (case.accepts(grade), grade.found - grade.wrong))
            return Outcome([run.seconds for run in runs], peak_memory(runs).total, worst)

        ours = outcome(turns[nearjoin.label], command)
        rivals = [Rival(peer, outcome(turns[peer.label])) for peer in case.peers]
        return Comparison(
            case.work, count_rows(job), ours, command.seconds, case.accepts(ours.grade), rivals
        )


def _answer(case: Case, job: Job, result: Path) -> Answer:
    if case.checksum and (confirmed := case.checksum.confirm(result)):
        return confirmed
    print("computing the right answer", file=sys.stderr)
    return case.answer(job)
