"""The manual's examples, and a table that suits them all."""

import random
import re
import shlex
import string
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page.read_text("utf-8") for page in sorted((ROOT / "docs").glob("*.md"))}
COLUMNS = ("name", "first_name", "surname", "street", "town", "title", "authors", "text")
# What a command needs, by the first of these that it holds. Each has a test that provides it.
_NEEDS = {
    "sc://": "connect",
    "spark://": "standalone",
    "hdfs://": "executors",
    "--state s3://": "nights",
    "s3://": "s3",
    "iceberg:": "iceberg",
    "table:": "catalog",
}


def blocks(language):
    for name, text in PAGES.items():
        for block in re.findall(rf"^ *```{language}\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL):
            yield name, block
        if language == "sh":  # Transcripts are indented, and start with a prompt.
            yield from ((name, line) for line in re.findall(r"^ +\$ .*", text, re.MULTILINE))


def commands_in(block):
    """The arguments of `nearjoin`, and those of a job under `spark-submit`."""
    lines = block.replace("\\\n", "")
    calls = re.findall(
        r"(?:(?:^|[|$] )nearjoin |\bjobs/(?=\w+\.py ))(\w+)(?:\.py)?(.*)", lines, re.MULTILINE
    )
    return [[name, *shlex.split(rest, comments=True)] for name, rest in calls]


def need_of(command):
    """None if files in the working folder will do."""
    return next((need for mark, need in _NEEDS.items() if mark in " ".join(command)), None)


def command_for(need, replacements=()):
    """The one command with this need, with each text in it replaced by the one paired with it."""
    [command] = (c for _, block in blocks("sh") for c in commands_in(block) if need_of(c) == need)
    for old, new in replacements:
        command = [word.replace(old, str(new)) for word in command]
    return command


def example_table():
    """Row 20 + i is a copy of row i, so that every job finds something."""
    draw = random.Random(0)

    def cell(words):
        return " ".join("".join(draw.choices(string.ascii_lowercase, k=6)) for _ in range(words))

    rows = [{name: cell(8 if name == "text" else 2) for name in COLUMNS} for _ in range(20)]
    frame = pd.DataFrame(rows * 2)
    return frame.assign(
        id=frame.index, sku=frame.index, item=frame.title, brand="x", born="1990-01-31", year=2020
    )
