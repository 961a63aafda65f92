"""Fixtures and settings that all tests share."""

import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from spark_support import mount

# The same examples on every run. A first call may compile a kernel, so nothing is timed.
settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        # What shares a costly fixture stays in one process: the cluster, or else a file.
        in_cluster = item.path.parent.name == "cluster"
        item.add_marker(pytest.mark.xdist_group("cluster" if in_cluster else item.path.stem))
        if in_cluster:
            item.add_marker(pytest.mark.long)
    if config.getoption("--slow"):
        return
    for item in items:
        if item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.skip(reason="slow: pass --slow to run it"))
        elif item.get_closest_marker("long") and not config.getoption("markexpr"):
            item.add_marker(pytest.mark.skip(reason="long: pass -m long to run it"))


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One small local Spark session, reachable on loopback only."""
    from pyspark.sql import SparkSession

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        session = (
            SparkSession.builder.master("local[2]")
            .appName("nearjoin-tests")
            .config("spark.driver.bindAddress", "127.0.0.1")
            .config("spark.driver.host", "127.0.0.1")
            # Tests are many tiny queries, on which the optimising compiler only wastes a core.
            .config("spark.driver.extraJavaOptions", "-XX:TieredStopAtLevel=1 -XX:+UseParallelGC")
            .config("spark.driver.memory", "2g")
            .config("spark.python.sql.dataFrameDebugging.enabled", "false")
            .config("spark.sql.codegen.cache.maxEntries", "2000")
            # As the command sets it. `shuffled_bytes` depends on how the files are split.
            .config("spark.sql.files.openCostInBytes", 512 << 10)
            .config("spark.log.level", "ERROR")
            .config("spark.sql.shuffle.partitions", "2")
            .config("spark.sql.parquet.outputTimestampType", "TIMESTAMP_MICROS")
            .config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse")))
            .config("spark.ui.enabled", "false")
            .config("spark.ui.showConsoleProgress", "false")
            .getOrCreate()
        )
        yield session
        session.stop()


@pytest.fixture(params=["local", "spark"])
def engine_name(request):
    """For Spark the shared session is running, so that a command uses it."""
    if request.param == "spark":
        request.getfixturevalue("spark")
    return request.param


@pytest.fixture
def engine(request, engine_name):
    if engine_name != "spark":
        from nearjoin.engines.local.engine import LocalEngine

        return LocalEngine()
    from nearjoin.engines.spark.engine import SparkEngine

    return SparkEngine(request.getfixturevalue("spark"))


@pytest.fixture
def table(engine):
    """Makes, of rows and their columns or of an Arrow table, a table that runs on that engine."""
    from tables import arrow_table

    def make(rows, columns=None):
        rows = rows if columns is None else arrow_table(rows, columns)
        if engine.name == "local":
            return rows
        places = [f"c{place}" for place in range(rows.num_columns)]
        return engine.table(rows.rename_columns(places)).frame.toDF(*rows.column_names)

    return make


@pytest.fixture
def lake(spark, tmp_path):
    """`tmp_path` at a URI that only Spark can reach."""
    uri, name, value = mount(tmp_path)
    spark.conf.set(name, value)
    yield uri
    spark.conf.unset(name)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real tables, which are not part of the repository."""
    setting = os.environ.get("NEARJOIN_DATA")
    if not setting:
        pytest.skip("needs the real tables: set NEARJOIN_DATA to their folder")
    if not Path(setting).is_dir():
        pytest.skip(f"needs the real tables: NEARJOIN_DATA={setting} is not a folder")
    return Path(setting).resolve()
