"""The manual's examples for a cluster, with a local folder in place of HDFS or an object store."""

from cluster.local_cluster import client
from cluster.results import rows_of
from manual import blocks, command_for

PAIRS = [(first, first + 20) for first in range(20)]


def printed_by(*arguments, cwd=None):
    done = client(*arguments, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_packaged_job(cluster, example_folder):
    cluster.run(*command_for("executors", [("hdfs://", example_folder.as_uri())]))
    assert rows_of(example_folder / "result/kept", "id") == [(first,) for first, _ in PAIRS]


def test_the_command_over_connect(cluster, example_folder):
    places = [("s3a://lake", example_folder.as_uri()), ("sc://HOST:15002", cluster.connect_url)]
    printed = printed_by("-m", "nearjoin", *command_for("connect", places))
    assert ["pairs", "20"] in [line.split() for line in printed.splitlines()]


def test_python_over_connect(cluster, example_folder):
    [block] = (block for _, block in blocks("python") if "sc://" in block)
    start, *rest = block.replace("sc://HOST:15002", cluster.connect_url).splitlines()
    program = [
        "import nearjoin; from pyspark.sql import SparkSession",
        start,
        f"spark.read.parquet({str(example_folder / 'places')!r}).createTempView('places')",
        *rest,
        "print(sorted((row.left_id, row.right_id) for row in pairs.collect()))",
    ]
    assert printed_by("-c", "\n".join(program), cwd=cluster.package.parent).strip() == str(PAIRS)
