"""Run nearjoin and the peers of a case on the same files, and grade what they wrote."""

from functools import partial
from pathlib import Path

from bench.answers.grading import Answer
from bench.cache import cached, digest
from bench.cases import CASES, Case, spark_peers
from bench.inputs import count_rows, prepare_jobs
from bench.job import Job
from bench.outcomes import Comparison, Outcome, Rival
from bench.settings import Settings
from bench.timing.sides import open_sides
from bench.timing.turns import Turn, peak_memory, take_turns


def compare(case: Case, settings: Settings) -> Comparison:
    """The right answer is computed last, while nothing is timed."""
    on_spark = spark_peers(case.command, settings, by_default=case.on_spark)
    peers = [*(case.peers if settings.peers else ()), *on_spark]
    with open_sides() as sides:
        job, warm_up = prepare_jobs(case, settings, sides.scratch)
        programs = {"nearjoin": partial(sides.nearjoin(case.command, warm_up, settings.cores), job)}
        for peer in peers:
            programs[peer.label] = partial(sides.peer(peer, warm_up, settings.cores), job)
        turns = take_turns(programs, settings.repeats, settings.slow_repeats)
        confirmed = case.checksum and case.checksum.confirm(turns["nearjoin"][0].result)
        answer = confirmed or _answer(case, job, settings.cache)

        def outcome(runs: list[Turn]) -> Outcome:
            grades = [answer.grade(run.result) for run in runs]
            # A run with a wrong pair must not hide behind one that only misses more.
            worst = min(grades, key=lambda grade: (case.accepts(grade), grade.found - grade.wrong))
            return Outcome([run.seconds for run in runs], peak_memory(runs).total, worst)

        ours = outcome(turns["nearjoin"])
        rivals = [Rival(peer, outcome(turns[peer.label])) for peer in peers]
        judged = [ours, *(rival.outcome for rival in rivals if rival.peer in on_spark)]
        kept_promise = all(case.accepts(each.grade) for each in judged)
        return Comparison(case.work, count_rows(job), ours, kept_promise, rivals)


def prepare_case(name: str, settings: Settings) -> None:
    """Compile the kernels of the warm-up, and compute an answer that no checksum stands for."""
    case = CASES[name]
    with open_sides() as sides:
        job, warm_up = prepare_jobs(case, settings, sides.scratch)
        sides.nearjoin(case.command, warm_up, settings.cores)
        if not case.checksum or settings.rows or case.rows:
            _answer(case, job, settings.cache)


def _answer(case: Case, job: Job, cache: Path) -> Answer:
    if not case.exact:  # Labels are only read.
        return case.answer(job)
    options = {name: value for name, value in job.options.items() if name != "recall"}
    name = f"answer-{digest(job.sources, case.command, options)}"
    return cached(cache / name, partial(case.answer, job))
