import io
import logging
import os
import re
import sys

import pytest

from nearjoin import progress as stages
from nearjoin.cli import progress, terminal
from nearjoin.cli.progress import showing_progress
from nearjoin.progress import begin_stage


class Terminal(io.StringIO):
    def isatty(self):
        return True


def a_run():
    begin_stage("Reading")
    begin_stage("Searching", input_accepted=True)
    logging.getLogger("nearjoin").warning("[red]odd\x1b[2J")
    begin_stage("Writing")


def test_off_a_terminal_each_stage_is_a_plain_line(capsys):
    with terminal.showing_warnings(), showing_progress():
        a_run()
    printed = capsys.readouterr()
    assert printed.out == ""
    assert re.sub(r"\[ *[\d.]+ s\] ", "", printed.err).splitlines() == [
        "nearjoin: Reading",
        "nearjoin: Searching",
        r"nearjoin: warning: [red]odd\x1b[2J",
        "nearjoin: Writing",
    ]


def test_lines_wait_for_the_input_to_be_accepted_or_for_a_long_stage(capsys, monkeypatch):
    with showing_progress():
        begin_stage("Reading")
        (display,) = stages.logger.handlers
        display.remind()
        assert capsys.readouterr().err == ""
        monkeypatch.setattr(progress, "_HEARTBEAT_SECONDS", 0)
        display.remind()
    assert re.search(r"Reading\n.*Reading: \d+ s so far\n", capsys.readouterr().err)


@pytest.mark.parametrize(("term", "plain"), [("xterm", False), ("xterm", True), ("dumb", False)])
def test_a_terminal_gets_a_live_line(monkeypatch, term, plain):
    monkeypatch.setattr(os, "environ", {"TERM": term})
    monkeypatch.setattr("rich.console.Console._environ", os.environ)
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with terminal.showing_warnings(), showing_progress(plain=plain):
        a_run()
    shown = screen.getvalue()
    assert r"warning: [red]odd\x1b[2J" in shown
    is_live = term == "xterm" and not plain
    assert ("\x1b" in shown) == is_live
    assert re.findall(r"\d s  (\w+)", shown) == ["Reading", "Searching", "Writing"] * is_live
    assert sys.stderr is screen


def test_otherwise_stages_are_silent(capsys):
    with showing_progress():
        pass
    begin_stage("Searching", input_accepted=True)
    assert not stages.logger.isEnabledFor(logging.INFO)
    assert capsys.readouterr().err == ""


def test_held_lines_are_dropped_by_a_mistake_and_shown_by_an_early_end(capsys):
    def reading(then):
        with showing_progress():
            begin_stage("Reading \x1b[2J")
            then()

    with pytest.raises(SystemExit):
        reading(sys.exit)
    assert capsys.readouterr().err == ""
    reading(lambda: None)
    assert capsys.readouterr().err.endswith("Reading \\x1b[2J\n")
