"""What a Spark on this machine needs from it: a recent Java, and settings to suit it."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import pyspark

from nearjoin.engines.machine import memory_bytes
from nearjoin.errors import InputError

_OLDEST_JAVA = 17
_OPTION_FILES = ("java-opts", "spark-defaults.conf", "spark-env.sh")
_OPTION_VARIABLES = (
    "PYSPARK_SUBMIT_ARGS",
    "SPARK_CONF_DIR",
    "JAVA_TOOL_OPTIONS",
    "JDK_JAVA_OPTIONS",
    "SPARK_SUBMIT_OPTS",
    "_JAVA_OPTIONS",
)


def check_java() -> None:
    """Spark's launcher only says that its gateway exited."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    remedy = (
        f"Spark needs Java {_OLDEST_JAVA} or later. Install it (apt install "
        "openjdk-17-jre-headless, or brew install openjdk@17), or point JAVA_HOME at it."
    )
    if java is None:
        place = f"in JAVA_HOME ({home})" if home else "on the PATH"
        raise InputError(f"Java was not found {place}. {remedy}")
    report = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
    version = re.search(r'version "(?:1\.)?(\d+)', report.stderr + report.stdout)
    if report.returncode != 0:
        raise InputError(f"{java} does not start. {remedy}")
    if version and int(version[1]) < _OLDEST_JAVA:
        raise InputError(f"{java} is Java {version[1]}. {remedy}")


def launch_settings(chosen: Mapping[str, str], *, brief: bool) -> dict[str, str]:
    """For a JVM that nearjoin starts. Whoever gives it options of their own gets only those."""
    settings = {"spark.driver.memory": f"{_driver_heap_mib()}m"}
    if not _has_own_options(chosen):
        # A batch job wants throughput, not short pauses, and few page faults while its heap grows.
        options = [
            "-XX:+UseParallelGC",
            *["-XX:+UseTransparentHugePages"] * (sys.platform == "linux"),
        ]
        # In a brief job the optimising compiler costs more time than it saves.
        options += ["-XX:TieredStopAtLevel=1"] * brief
        settings["spark.driver.defaultJavaOptions"] = " ".join(options)
    return settings


def _has_own_options(chosen: Mapping[str, str]) -> bool:
    """Or may have, in Spark's files. A JVM that is told of two collectors does not start."""
    home = Path(os.environ.get("SPARK_HOME") or Path(pyspark.__file__).parent)
    return (
        any(name.endswith("JavaOptions") for name in chosen)
        or any(name in os.environ for name in _OPTION_VARIABLES)
        or any((home / "conf" / name).exists() for name in _OPTION_FILES)
    )


def _driver_heap_mib() -> int:
    """A third of the machine or container, which leaves the rest to the Python workers."""
    # Larger heaps lose compressed pointers.
    return max(1024, min(memory_bytes() // 3 >> 20, 31 * 1024))
