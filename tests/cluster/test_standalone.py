"""`--master spark://`, on a real master and two workers whose Python lacks nearjoin."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pyspark
import pytest

import oracle
from cluster.local_cluster import (
    PATIENCE,
    SMALL_JVM,
    clean_environment,
    free_port,
    python_without_nearjoin,
)
from cluster.results import facts_of, rows_of
from manual import command_for

# A driver whose interpreter is at a path that the workers do not have.
COMMAND = """
import sys
from nearjoin.cli import main
sys.executable = "/only/on/the/driver/python"
sys.exit(main())
"""
SETTINGS = {
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.extraJavaOptions": SMALL_JVM,
    "spark.driver.host": "127.0.0.1",
    "spark.driver.memory": "1g",
    "spark.executor.extraJavaOptions": SMALL_JVM,
    "spark.scheduler.minRegisteredResourcesRatio": 1,
    "spark.cores.max": 2,
    "spark.sql.shuffle.partitions": 2,
    "spark.ui.enabled": "false",
}


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("standalone"), free_port()
    python = python_without_nearjoin(folder / "python", with_dependencies=True)
    home, url = Path(pyspark.__file__).parent, f"spark://127.0.0.1:{port}"
    environment = clean_environment() | {
        "PATH": f"{python.parent}:{os.environ['PATH']}",
        "SPARK_DAEMON_JAVA_OPTS": f"{SMALL_JVM} -Dspark.master.rest.enabled=false",
        "SPARK_HOME": str(home),
        "SPARK_LOCAL_DIRS": str(folder),
        "SPARK_LOCAL_IP": "127.0.0.1",
    }

    def start(stack, kind, *arguments):
        command = [
            home / "bin/spark-class",
            f"org.apache.spark.deploy.{kind}",
            "--host",
            "127.0.0.1",
        ]
        command += ["--webui-port", free_port(), *arguments]
        with (folder / "log").open("a") as log:
            process = subprocess.Popen(
                map(str, command), env=environment, stdout=log, stderr=log, start_new_session=True
            )
        stack.callback(process.wait)
        stack.callback(kill, process)

    def await_words(words, times):
        deadline = time.monotonic() + 120
        while (log := (folder / "log").read_text()).count(words) < times:
            assert time.monotonic() < deadline, log
            time.sleep(0.1)

    with ExitStack() as stack:
        start(stack, "master.Master", "--port", port)
        await_words("New state: ALIVE", 1)
        for name in "ab":
            room = "--cores", 1, "--memory", "2g", "--work-dir", folder / name
            start(stack, "worker.Worker", *room, url)
        await_words("Successfully registered with master", 2)
        yield url, folder


def kill(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)


def run(*arguments, **settings):
    command = [sys.executable, "-c", COMMAND, *arguments]
    command += [f"--conf={name}={value}" for name, value in (SETTINGS | settings).items()]
    environment = clean_environment() | {"SPARK_LOCAL_IP": "127.0.0.1"}
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=PATIENCE, check=False
    )


def join(url, table, out, **settings):
    options = "--on=name", "--threshold=0.7", f"--out={out}", f"--master={url}", "--partitions=2"
    return run("join", table, *options, **settings)


def test_workers_get_the_package_and_use_their_own_python(master, names, names_folder, tmp_path):
    url, folder = master
    done = join(url, names_folder, tmp_path / "out")
    assert done.returncode == 0, done.stderr
    found = rows_of(tmp_path / "out/pairs", "left_id", "right_id")
    assert found == sorted(oracle.join(names, limit=0.7))
    assert facts_of(tmp_path / "out")["engine"] == "spark"
    assert {path.relative_to(folder).parts[0] for path in folder.glob("*/app-*")} == {"a", "b"}


def test_the_command_of_the_manual(master, example_folder):
    places = [("hdfs://", example_folder.as_uri()), ("spark://HOST:7077", master[0])]
    done = run(*command_for("standalone", places))
    assert done.returncode == 0, done.stderr
    assert rows_of(example_folder / "result/kept", "id") == [(first,) for first in range(20)]
    assert facts_of(example_folder / "result")["engine"] == "spark"


@pytest.mark.slow
def test_a_python_without_the_dependencies_is_named(master, names_folder, tmp_path):
    bare = python_without_nearjoin(tmp_path / "bare", with_dependencies=False)
    done = join(master[0], names_folder, tmp_path / "out", **{"spark.pyspark.python": bare})
    assert done.returncode == 2
    assert f"{bare}: ModuleNotFoundError" in " ".join(done.stderr.split())
