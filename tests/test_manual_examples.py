"""The manual's examples, run as they are written there on small tables."""

import gzip
import io
import json
import random
import re
import shlex
import shutil
import string
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nearjoin
from nearjoin.cli import main
from nearjoin.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page.read_text("utf-8") for page in sorted((ROOT / "docs").glob("*.md"))}
FILES = [
    *(f"{name}.csv" for name in ("a", "b", "acm", "dblp", "day-1", "orders", "people")),
    "firms.csv.gz",
    *(f"{name}.parquet" for name in ("places", "products")),
    *(f"{name}/part.parquet" for name in ("day-1", "day-2", "pages", "sample")),
]
FRAMES = ("a", "b", "acm", "dblp", "orders", "pages", "products")
COLUMNS = ("name", "first_name", "surname", "street", "town", "title", "authors", "text")
REMOTE = re.compile(r"://|^(iceberg|table):|^--master")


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


@pytest.fixture
def table():
    """Each row has a copy, so that every job finds something."""
    draw = random.Random(0)

    def cell(words):
        return " ".join("".join(draw.choices(string.ascii_lowercase, k=6)) for _ in range(words))

    rows = [{name: cell(8 if name == "text" else 2) for name in COLUMNS} for _ in range(20)]
    frame = pd.DataFrame(rows * 2)
    return frame.assign(
        id=frame.index, sku=frame.index, item=frame.title, brand="x", born="1990-01-31", year=2020
    )


@pytest.fixture
def files(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "conf", "conf")
    np.save("embeddings.npy", np.tile(np.eye(8, dtype=np.float32), (2, 1)))
    for number, path in enumerate(map(Path, FILES)):
        path.parent.mkdir(exist_ok=True)
        rows = table.assign(id=table.id + number * len(table))
        (rows.to_csv if ".csv" in path.suffixes else rows.to_parquet)(path, index=False)


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    "block", [pytest.param(block, id=name) for name, block in blocks("sh") if commands_in(block)]
)
def test_commands(block, capsys, monkeypatch):
    for piped in re.findall(r"zcat (\S+) \|", block):
        unpacked = io.BytesIO(gzip.decompress(Path(piped).read_bytes()))
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(unpacked))
    for name, *arguments in commands_in(block):
        given = app.commands[name].make_context(name, list(arguments)).params
        if any(map(REMOTE.search, arguments)):
            continue  # It needs a cluster, a catalog or S3, so it is only parsed.
        assert main([name, *arguments]) == 0, arguments
        assert capsys.readouterr().out.strip()
        if given.get("out"):
            out = Path(given["out"])
            assert json.loads((out / "run.json").read_text("utf-8"))
            result = {"join": "pairs", "link": "links", "dedup": "clusters"}[name]
            assert len(pd.read_parquet(out / result)) > 0, arguments


def test_no_command_is_outside_a_block():
    shown = re.findall(r"^.*\bnearjoin \w+ .*--on .*", "\n".join(PAGES.values()), re.MULTILINE)
    tested = "\n".join(block for _, block in blocks("sh"))
    assert shown
    assert [line for line in shown if line not in tested] == []


@pytest.mark.parametrize(
    "block", [pytest.param(block, id=name) for name, block in blocks("python")]
)
def test_python(block, table):
    program = compile(block, "example", "exec")
    if "SparkSession" in block:
        return  # It needs a server, so it is only compiled.
    variables = {"nearjoin": nearjoin, "re": re, "cell": "'=1+1"} | dict.fromkeys(FRAMES, table)
    exec(program, variables)
    last = block.splitlines()[-1]
    shown = eval(re.sub(r"^(\w+) = .*", r"\1", last), variables)
    assert len(shown[0] if isinstance(shown, tuple) else shown) > 0
