"""Start Spark for a command, or join the Spark that is already there."""

import logging
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from py4j.protocol import Py4JError
from pyspark import SparkConf, SparkContext
from pyspark.errors import IllegalArgumentException, PySparkException
from pyspark.sql import SparkSession

from nearjoin.engines.machine import count_cores
from nearjoin.engines.spark.compatibility import IS_SPARK_3
from nearjoin.engines.spark.connect import connect_session
from nearjoin.engines.spark.executor_python import equip_executors
from nearjoin.engines.spark.jvm import check_java, launch_settings
from nearjoin.errors import InputError

# Set in a session that ends with the command.
OWN_SESSION = "spark.nearjoin.ownSession"

_LOOPBACK = "127.0.0.1"
_BAD_SETTING = re.compile(
    r"(?:(?:IllegalArgument|NumberFormat)Exception: |(?=Invalid maximum heap size))(.+)"
)
# Spark already runs one task per core.
_THREAD_VARIABLES = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@contextmanager
def spark_session(
    master: str | None, settings: Mapping[str, str], verbose: bool = False, *, brief: bool = False
) -> Iterator[SparkSession]:
    """`master` and `settings` overrule SPARK_REMOTE and spark-submit's, and those the defaults.

    A session that is already running is used as it is, and is left running.
    """
    if (running := SparkSession.getActiveSession()) is not None:
        yield running
        return
    chosen = dict(settings)
    named = [master, chosen.pop("spark.master", None), chosen.pop("spark.remote", None)]
    with ExitStack() as stack:
        # Hidden from PySpark, which would let it overrule --master or refuse the two together.
        if remote := os.environ.pop("SPARK_REMOTE", None):
            stack.callback(os.environ.__setitem__, "SPARK_REMOTE", remote)
        master = next(filter(None, [*named, remote]), None)
        if not verbose:
            _silence_query_logs()
        if master is not None and master.startswith("sc://"):
            yield stack.enter_context(connect_session(master, chosen))
            return
        if master is not None:
            chosen["spark.master"] = master
        if "PYSPARK_GATEWAY_PORT" in os.environ:
            SparkContext._ensure_initialized()  # Until then SparkConf hides spark-submit's values.
            chosen = {**dict(SparkConf().getAll()), **chosen}
            launch = {}
        else:
            check_java()
            launch = launch_settings(chosen, brief=brief)
        warehouse = stack.enter_context(tempfile.TemporaryDirectory(prefix="nearjoin-"))
        defaults = _defaults(chosen, warehouse, verbose)
        log = stack.enter_context(tempfile.TemporaryFile())
        python = chosen.get("spark.pyspark.python") or os.environ.get("PYSPARK_PYTHON")
        spark = _start({**defaults, **launch, **chosen}, None if verbose else log)
        stack.callback(_stop, spark)
        _check_sql_settings(spark)
        if not defaults["spark.master"].startswith("local"):
            equip_executors(spark, python, Path(warehouse))
        yield spark


def _defaults(chosen: Mapping[str, str], warehouse: str, verbose: bool) -> dict[str, str]:
    master = chosen.get("spark.master", "local[*]")
    defaults = {
        "spark.master": master,
        "spark.app.name": "nearjoin",
        OWN_SESSION: "true",
        # Recording where each column was built takes longer than running a small query.
        "spark.python.sql.dataFrameDebugging.enabled": str(verbose).lower(),
        # One dedup generates more classes than the default of 100 holds.
        "spark.sql.codegen.cache.maxEntries": "1000",
        # As the local engine writes them. Other programs misread the default's distant years.
        "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
        "spark.ui.showConsoleProgress": str(verbose).lower(),
        **{f"spark.executorEnv.{name}": "1" for name in _THREAD_VARIABLES},
    }
    if not verbose:
        defaults["spark.log.level"] = "OFF"
    if master.startswith("local"):
        defaults |= {
            "spark.driver.bindAddress": _LOOPBACK,
            "spark.driver.host": _LOOPBACK,
            # With the default of 4 MiB, a file of a few is not divided evenly among the cores.
            "spark.sql.files.openCostInBytes": str(512 << 10),
            # Each task opens a file for every partition, and the default is 200.
            "spark.sql.shuffle.partitions": str(4 * count_cores()),
            "spark.sql.warehouse.dir": warehouse,
            "spark.ui.enabled": "false",
        }
        # Workers of a checkout need the package too. A local cluster that is sent files stands in
        # for a real one, so it gets nothing else.
        if not (master.startswith("local-cluster") and chosen.get("spark.submit.pyFiles")):
            defaults["spark.executorEnv.PYTHONPATH"] = str(Path(__file__).parents[3])
    return defaults


def _silence_query_logs() -> None:
    if IS_SPARK_3:
        return
    from pyspark.logger import PySparkLogger

    for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger"):
        PySparkLogger.getLogger(name).setLevel(logging.CRITICAL)


def _start(settings: dict[str, str], log: IO[bytes] | None) -> SparkSession:
    if settings["spark.master"].startswith("local"):
        os.environ["PYSPARK_PYTHON"] = settings.get("spark.pyspark.python", sys.executable)
        os.environ.setdefault("SPARK_LOCAL_IP", _LOOPBACK)
    builder = SparkSession.builder.config(map=dict(settings))
    if log is None:
        return builder.getOrCreate()
    try:
        with _stderr_to(log):
            return builder.getOrCreate()
    except (PySparkException, Py4JError) as error:
        log.seek(0)
        said = f"{type(error).__name__}: {error}\n{log.read().decode(errors='replace')}"
        if bad_setting := _BAD_SETTING.search(said):
            cause = bad_setting[1].partition(" SQLSTATE")[0].rstrip(". ")
            raise InputError(f"Spark did not start: {cause}. Check --conf.") from error
        raise RuntimeError(f"Spark did not start: {said[:2000].strip()}") from error


def _check_sql_settings(spark: SparkSession) -> None:
    """Spark parses them at first use, and hides a bad one behind a general failure."""
    try:
        spark.conf.get("spark.sql.shuffle.partitions")
    except IllegalArgumentException as error:
        details = getattr(error, "_stackTrace", None) or ""  # The message leaves out the cause.
        found = re.search(r"\[INVALID_CONF_VALUE[\w.]*\] (.+?)\.? SQLSTATE", details)
        cause = found[1] if found else "a spark.sql setting has an invalid value"
        raise InputError(f"Spark did not start: {cause}. Check --conf.") from error


def _stop(spark: SparkSession) -> None:
    # If the JVM has died, the failure that is already on its way says more than this one.
    with suppress(Py4JError, ConnectionError):
        spark.stop()


@contextmanager
def _stderr_to(log: IO[bytes]) -> Iterator[None]:
    """A JVM launched meanwhile keeps `log` for good. No setting silences its banner."""
    sys.stderr.flush()
    original = os.dup(2)
    os.dup2(log.fileno(), 2)
    try:
        yield
    finally:
        sys.stderr.flush()
        os.dup2(original, 2)
        os.close(original)
