"""Two executors in processes of their own, on loopback, whose Python lacks nearjoin."""

import json
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import time
import venv
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import pyspark

ROOT = Path(__file__).parents[2]
PATIENCE = 900
SMALL_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"

# Spark never speculates on the host of the first attempt, so the executors of the worker that
# comes first go by the loopback's other name.
JAVA = """#!/usr/bin/env bash
arguments=("$@")
for ((i = 0; i < $#; i++)); do
    [[ ${{arguments[i]}} == --worker-url ]] && worker=${{arguments[i + 1]}}
    [[ ${{arguments[i]}} == --hostname ]] && host=$((i + 1))
done
ln -s "$worker" "$0.first" 2>/dev/null
[[ $(readlink "$0.first") == "$worker" ]] && arguments[host]=localhost
exec {java} "${{arguments[@]}}"
"""


def build_package(folder, *options):
    command = [ROOT / "scripts/package", "--out", folder, *options]
    subprocess.run(command, env=os.environ | {"PYTHON": sys.executable}, check=True)
    return folder


def python_without_nearjoin(folder, *, with_dependencies):
    venv.create(folder, symlinks=True)
    if with_dependencies:
        # Python does not follow the .pth files there, one of which leads to the checkout.
        [packages] = folder.glob("lib/python*/site-packages")
        (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin/python"


def clean_environment():
    leads = ("PYTHONPATH", "PYSPARK_", "SPARK_")
    return {name: value for name, value in os.environ.items() if not name.startswith(leads)}


def client(*arguments, cwd=None, **variables):
    """Run Python as a client of Spark Connect."""
    without_java = {"JAVA_HOME": os.devnull, "PATH": "", "PYTHONPATH": str(ROOT / "lib")}
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env=clean_environment() | without_java | variables,
        capture_output=True,
        text=True,
        check=False,
        timeout=PATIENCE,
    )


@contextmanager
def submitted(folder, package, python, settings, *program):
    """spark-submit as docs/cluster.md has it. Whatever it started ends with the block."""
    home = folder / "spark"  # The workers write under it.
    home.mkdir()
    for part in ("bin", "jars", "python"):
        (home / part).symlink_to(Path(pyspark.__file__).parent / part)
    settings = {
        "spark.default.parallelism": 2,
        "spark.driver.extraJavaOptions": SMALL_JVM,
        "spark.executor.cores": 1,
        "spark.executor.extraJavaOptions": SMALL_JVM,
        "spark.executor.memory": "1g",
        "spark.local.dir": folder,
        "spark.locality.wait": 0,
        "spark.pyspark.python": python,
        "spark.sql.shuffle.partitions": 2,
        **settings,
    }
    command = [
        home / "bin/spark-submit",
        "--master=local-cluster[2,1,2048]",
        f"--properties-file={package / 'spark-cluster.conf'}",
        "--load-spark-defaults",
        f"--py-files={package / 'nearjoin.zip'}",
        *(f"--conf={name}={value}" for name, value in settings.items()),
        *program,
    ]
    environment = clean_environment() | {"SPARK_HOME": str(home), "SPARK_LOCAL_IP": "127.0.0.1"}
    environment["PYSPARK_PYTHON"] = str(python)  # A Connect server ignores spark.pyspark.python.
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=log, stderr=log, start_new_session=True
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Run(NamedTuple):
    notes: Path  # what the faults left
    events: list[dict]  # what Spark logged meanwhile

    def logged(self, kind):
        return [event for event in self.events if event["Event"] == f"SparkListener{kind}"]

    def task_endings(self):
        return {end["Task End Reason"]["Reason"] for end in self.logged("TaskEnd")}

    def counting_tasks(self):
        """The kinds of task that read counters. Spark counts a repeated map task twice."""
        stages = {
            stage["Stage Info"]["Stage ID"]
            for stage in self.logged("StageSubmitted")
            if any(
                "CollectMetrics" in rdd.get("Scope", "") for rdd in stage["Stage Info"]["RDD Info"]
            )
        }
        return {end["Task Type"] for end in self.logged("TaskEnd") if end["Stage ID"] in stages}


class Cluster:
    """The test's end of driver.py."""

    def __init__(self, folder, package, python, process):
        self.folder, self.package, self.python, self.process = folder, package, python, process
        self.connect_url = f"sc://127.0.0.1:{self._await(folder / 'ready')}"
        self._runs = 0

    def run(self, job, *arguments, faults=()):
        """`job` is the name of a packaged job, or the path of a program."""
        self._runs += 1
        name = f"run-{self._runs}"
        notes = self.folder / name
        notes.mkdir()
        program = job if isinstance(job, Path) else self.package / f"jobs/{job}.py"
        command = [str(word) for word in (program, *arguments)]
        earlier = len(self._events())
        letter = notes / "request"
        letter.write_text(json.dumps({"command": command, "faults": faults, "notes": str(notes)}))
        letter.rename(self.folder / f"{name}.request")
        assert self._await(self.folder / f"{name}.status") == 0, self._log()
        return Run(notes, self._events()[earlier:])

    def _events(self):
        [log] = (self.folder / "events").glob("app-*")
        return [json.loads(line) for line in log.read_text().split("\n")[:-1]]

    def _await(self, path):
        deadline = time.monotonic() + PATIENCE
        while not path.exists():
            assert self.process.poll() is None, self._log()
            assert time.monotonic() < deadline, self._log()
            time.sleep(0.05)
        return json.loads(path.read_text())

    def _log(self):
        return (self.folder / "log").read_text()[-6000:]


@contextmanager
def running_cluster(folder):
    """It serves Spark Connect too, which saves a second cluster."""
    package = build_package(folder / "dist")
    python = python_without_nearjoin(folder / "python", with_dependencies=True)
    (folder / "events").mkdir()
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": free_port(),
        "spark.eventLog.compress": "false",
        "spark.eventLog.dir": (folder / "events").as_uri(),
        "spark.eventLog.enabled": "true",
        "spark.eventLog.rolling.enabled": "false",
        "spark.executorEnv.JAVA_HOME": _java_with_two_hosts(folder / "java"),
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.speculation": "true",
        "spark.speculation.efficiency.enabled": "false",
        "spark.speculation.minTaskRuntime": "5s",
        "spark.speculation.multiplier": 1.5,
        # As Spark's own Connect server sets them.
        "spark.sql.artifact.isolation.alwaysApplyClassloader": "true",
        "spark.sql.artifact.isolation.enabled": "true",
    }
    driver = Path(__file__).with_name("driver.py")
    with submitted(folder, package, python, settings, driver, folder) as process:
        yield Cluster(folder, package, python, process)
        (folder / "stop").touch()
        process.wait(PATIENCE)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def _java_with_two_hosts(home):
    real_home = os.environ.get("JAVA_HOME")
    java = f"{real_home}/bin/java" if real_home else shutil.which("java")
    (home / "bin").mkdir(parents=True)
    (home / "bin/java").write_text(JAVA.format(java=shlex.quote(java)))
    (home / "bin/java").chmod(0o755)
    return home
