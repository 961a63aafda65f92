"""The README's examples, run as they are written there."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from manual import command_for, commands_in
from nearjoin.cli import main

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
BAKERIES = {("B01", "B07"), ("B01", "B24"), ("B07", "B24")}


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", README, re.MULTILINE | re.DOTALL)


LINES = "".join(blocks("sh")).replace("\\\n", "").splitlines()
COMMANDS = [shlex.split(line, comments=True)[1:] for line in LINES if line.startswith("nearjoin ")]


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "conf", tmp_path / "conf")
    monkeypatch.chdir(tmp_path)


def printed_by(name, capsys):
    (command,) = (command for command in COMMANDS if command[0] == name)
    assert main(command) == 0
    return [line.split() for line in capsys.readouterr().out.splitlines()]


def test_every_command_has_a_test():
    assert [command[0] for command in COMMANDS] == ["join", "link", "dedup"]


def test_the_job_for_a_cluster_is_the_one_that_is_tested_there():
    assert commands_in(blocks("sh")[-1]) == [command_for("executors")]


def test_join(capsys):
    assert ["pairs", "15"] in printed_by("join", capsys)
    rows = pq.read_table("out/firms/pairs").to_pylist()
    pairs = {(row["left_id"], row["right_id"]): row for row in rows}
    assert pairs.keys() > BAKERIES
    assert (pairs["B04", "B13"]["right_name"], pairs["B04", "B13"]["score"]) == (
        "CAFÉ LUNÉVRIER",
        1,
    )
    assert json.loads(Path("out/firms/run.json").read_text())["pairs"] == len(rows)
    assert "Kettlewick" in Path("out/firms/report.html").read_text("utf-8")


def test_link(capsys):
    printed = printed_by("link", capsys)
    links = {line[1]: line[0] for line in printed if line[1:] and line[1].startswith("I-")}
    assert (links["I-105"], links["I-108"], links["I-109"]) == ("B06", "B28", "B31")
    assert not links.keys() & {"I-107", "I-110"}
    assert ["links", str(len(links))] in printed


def test_dedup(capsys):
    printed = printed_by("dedup", capsys)
    assert ["B01", "B01", "B07"] in printed  # The longest name survives.
    assert ["B24", "B01", "B07"] in printed
    assert ["kept", "26"] in printed


def test_python():
    (program,) = blocks("python")
    variables = {}
    exec(program, variables)
    pairs = set(variables["pairs"][["left_id", "right_id"]].itertuples(index=False, name=None))
    assert len(pairs) == 15
    assert pairs > BAKERIES
    kept = set(variables["unique"]["id"])
    assert kept == {f"B{number:02}" for number in range(1, 41)} - {right for _, right in pairs}
