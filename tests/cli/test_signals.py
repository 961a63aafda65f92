import signal

import pytest

from nearjoin.cli.signals import exit_on_sigterm, signals_deferred


def test_sigterm_waits_for_a_commit_that_has_begun():
    steps, before = [], signal.getsignal(signal.SIGTERM)

    def run():
        with exit_on_sigterm():
            with signals_deferred():
                signal.raise_signal(signal.SIGTERM)
                steps.append("committed")
            steps.append("went on")

    with pytest.raises(SystemExit, match="143"):
        run()
    assert steps == ["committed"]
    assert signal.getsignal(signal.SIGTERM) is before
