"""The manual's examples for a cluster, with a local folder in place of HDFS or an object store."""

import subprocess
import sys

import pytest

from cluster.local_cluster import PATIENCE, clean_environment
from cluster.results import rows_of
from manual import blocks, command_for, example_table

PAIRS = [(first, first + 20) for first in range(20)]


@pytest.fixture
def folder(tmp_path):
    for name in ("pages", "places"):
        (tmp_path / name).mkdir()
        example_table().to_parquet(tmp_path / name / "part.parquet")
    return tmp_path


def printed_by(*arguments, cwd=None):
    command, env = [sys.executable, *arguments], clean_environment()
    done = subprocess.run(
        command, cwd=cwd, env=env, capture_output=True, text=True, check=False, timeout=PATIENCE
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_packaged_job(cluster, folder):
    cluster.run(*command_for("executors", [("hdfs://", folder.as_uri())]))
    assert rows_of(folder / "result/kept", "id") == [(first,) for first, _ in PAIRS]


def test_the_command_over_connect(cluster, folder):
    places = [("s3a://lake", folder.as_uri()), ("sc://HOST:15002", cluster.connect_url)]
    printed = printed_by("-m", "nearjoin", *command_for("connect", places))
    assert ["pairs", "20"] in [line.split() for line in printed.splitlines()]


def test_python_over_connect(cluster, folder):
    [block] = (block for _, block in blocks("python") if "sc://" in block)
    start, *rest = block.replace("sc://HOST:15002", cluster.connect_url).splitlines()
    program = [
        "import nearjoin; from pyspark.sql import SparkSession",
        start,
        f"spark.read.parquet({str(folder / 'places')!r}).createTempView('places')",
        *rest,
        "print(sorted((row.left_id, row.right_id) for row in pairs.collect()))",
    ]
    assert printed_by("-c", "\n".join(program), cwd=cluster.package.parent).strip() == str(PAIRS)
