"""The manual's examples, run as they are written there on small tables.

Those that need a server are run by the tests of the same name under `cluster` and `lake`.
"""

import gzip
import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nearjoin
from manual import PAGES, ROOT, blocks, command_for, commands_in, example_table, need_of
from nearjoin.cli import main
from nearjoin.cli.app import app

FILES = [
    *(f"{name}.csv" for name in ("a", "b", "acm", "dblp", "day-1", "orders", "people")),
    "firms.csv.gz",
    *(f"{name}.parquet" for name in ("places", "products")),
    *(f"{name}/part.parquet" for name in ("day-1", "day-2", "pages", "sample")),
]
FRAMES = ("a", "b", "acm", "dblp", "orders", "pages", "products")


@pytest.fixture
def table():
    return example_table()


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
        if need_of(arguments):
            continue
        assert not re.search("://|--master", " ".join(arguments)), "no test provides this server"
        assert main([name, *arguments]) == 0, arguments
        assert capsys.readouterr().out.strip()
        if given.get("out"):
            out = Path(given["out"])
            assert json.loads((out / "run.json").read_text("utf-8"))
            result = {"join": "pairs", "link": "links", "dedup": "clusters"}[name]
            assert len(pd.read_parquet(out / result)) > 0, arguments


def test_the_command_on_a_catalog(spark, table):
    spark.sql("CREATE DATABASE shop")
    try:
        spark.createDataFrame(table[["id", "name"]]).write.saveAsTable("shop.firms")
        assert main(command_for("catalog")) == 0
        assert sorted(row.id for row in spark.table("shop.clean_kept").collect()) == [*range(20)]
    finally:
        spark.sql("DROP DATABASE shop CASCADE")


def test_no_command_is_outside_a_block():
    shown = re.findall(r"^.*\bnearjoin \w+ .*--on .*", "\n".join(PAGES.values()), re.MULTILINE)
    tested = "\n".join(block for _, block in blocks("sh"))
    assert shown
    assert [line for line in shown if line not in tested] == []


@pytest.mark.parametrize(
    "block",
    [pytest.param(block, id=name) for name, block in blocks("python") if "sc://" not in block],
)
def test_python(block, table):
    variables = {"nearjoin": nearjoin, "re": re, "cell": "'=1+1"} | dict.fromkeys(FRAMES, table)
    exec(block, variables)
    last = block.splitlines()[-1]
    shown = eval(re.sub(r"^(\w+) = .*", r"\1", last), variables)
    assert len(shown[0] if isinstance(shown, tuple) else shown) > 0
