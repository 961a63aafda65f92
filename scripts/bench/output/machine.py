"""The conditions under which figures were measured."""

import os
import platform
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import psutil

_PACKAGES = (
    *("nearjoin", "pyspark", "numba", "numpy", "pyarrow"),
    *("faiss-cpu", "rensa", "SetSimilaritySearch", "sparse-dot-topn", "splink"),
)


def conditions(cores: int) -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    memory = psutil.virtual_memory().total / 2**30
    return {
        "machine": f"{_processor()}, {memory:.0f} GiB, cores used: {cores}",
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions,
        # They pick the kernels of matrix products, and every contender inherits them.
        "openblas": {name: text for name, text in os.environ.items() if "OPENBLAS" in name},
    }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()
