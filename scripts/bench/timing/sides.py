"""Warm up the contenders of a part, so that each is ready to take its turns."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from bench.cases import Peer
from bench.job import Job
from bench.timing.turns import Turn
from bench.timing.warm_process import warm_process
from bench.timing.whole_process import time_nearjoin, time_peer

Side = Callable[[Job], Turn]


class Sides:
    """Their processes and results last as long as the stack."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self.scratch = Path(stack.enter_context(TemporaryDirectory(prefix="nearjoin-benchmark-")))

    def nearjoin(self, command: str, warm_up: Job, cores: int) -> Side:
        return self._whole(partial(time_nearjoin, command, cores), warm_up)

    def peer(self, peer: Peer, warm_up: Job, cores: int) -> Side:
        if not peer.warm:
            return self._whole(partial(time_peer, peer.contender, peer.settings, cores), warm_up)
        process = warm_process(peer.contender, warm_up, cores, peer.settings)
        return self._stack.enter_context(process)

    def new_result(self) -> Path:
        return Path(mkdtemp(dir=self.scratch), "result")

    def _whole(self, program: Callable[[Job, Path], Turn], warm_up: Job) -> Side:
        program(warm_up, self.new_result())
        return lambda job: program(job, self.new_result())


@contextmanager
def open_sides() -> Iterator[Sides]:
    with ExitStack() as stack:
        yield Sides(stack)
