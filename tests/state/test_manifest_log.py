import random
import threading
from contextlib import suppress

import pytest

from nearjoin.state.manifest_log import ManifestLog
from nearjoin.storage.store import Store


class KilledError(BaseException):
    pass


class Interrupted(ManifestLog):
    """Calls `before_step` ahead of every write and every listing."""

    def __init__(self, folder, before_step):
        super().__init__(Store.at(str(folder), None))
        self.before_step = before_step

    def _put(self, name, contents):
        self.before_step()
        super()._put(name, contents)

    def _names(self):
        self.before_step()
        return super()._names()


def killing_at(step):
    steps = iter(range(step, -1, -1))

    def before_step():
        if next(steps) == 0:
            raise KilledError

    return before_step


def test_a_kill_at_any_step_leaves_the_old_manifest_or_the_new_and_the_next_run_succeeds(tmp_path):
    outcomes = []
    for step in range(12):
        log = ManifestLog(Store.at(str(tmp_path / str(step)), None))
        assert log.decide(1, b"old")
        with suppress(KilledError):
            Interrupted(tmp_path / str(step), killing_at(step)).decide(2, b"new")
        assert log.latest() in [(1, b"old"), (2, b"new")]
        log.recover()
        outcomes.append(log.latest())
        assert log.decide(outcomes[-1][0] + 1, b"next")
    assert (outcomes[0], outcomes[-1]) == ((1, b"old"), (2, b"new"))


@pytest.mark.parametrize("seed", range(40))
def test_of_racing_writers_at_most_one_wins_and_its_manifest_stays(tmp_path, seed):
    draw, won = random.Random(seed), {}
    turns, parked = (
        {name: threading.Semaphore(0) for name in (b"a", b"b", b"c")},
        threading.Semaphore(0),
    )

    def write(name):
        def wait_for_turn():
            parked.release()
            turns[name].acquire()

        try:
            won[name] = Interrupted(tmp_path, wait_for_turn).decide(1, name)
        finally:
            won.setdefault(name, None)
            parked.release()

    for name in turns:
        threading.Thread(target=write, args=[name], daemon=True).start()
        parked.acquire()
    log, decided = ManifestLog(Store.at(str(tmp_path), None)), set()
    while waiting := [name for name in turns if name not in won]:
        name = draw.choice(waiting)
        for _ in range(draw.randint(1, 9)):
            if name not in won:
                turns[name].release()
                parked.acquire()
                decided.add(log.latest()[1])
    assert None not in won.values()
    assert decided - {None} == {name for name in won if won[name]}
    assert sum(won.values()) == 1
