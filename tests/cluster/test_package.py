import subprocess
import sys

import pytest

import oracle
from cluster.local_cluster import PATIENCE, build_package, python_without_nearjoin, submitted
from cluster.results import facts_of, rows_of

PROGRAM = """
import sys
from pathlib import Path
sys.path.insert(0, sys.argv[1])
from nearjoin.engines.spark.shipping import write_zip
write_zip(Path(sys.argv[2]))
"""


def test_the_zip_is_repeatable_and_can_ship_itself(tmp_path):
    first, second = (build_package(tmp_path / name) / "nearjoin.zip" for name in "ab")
    assert first.read_bytes() == second.read_bytes()
    command = [sys.executable, "-I", "-S", "-c", PROGRAM, first, tmp_path / "copy.zip"]
    subprocess.run(command, check=True)
    assert (tmp_path / "copy.zip").read_bytes() == first.read_bytes()


@pytest.mark.slow
def test_executors_with_a_bare_python_and_a_cold_cache(names, names_folder, tmp_path):
    package = build_package(tmp_path / "dist", "--dependencies")
    python = python_without_nearjoin(tmp_path / "python", with_dependencies=False)
    settings = {
        "spark.archives": f"{package}/dependencies.tar.gz#dependencies",
        "spark.executorEnv.NUMBA_CACHE_DIR": tmp_path / "cache",
        "spark.executorEnv.PYTHONPATH": "dependencies",
        "spark.pyspark.driver.python": sys.executable,
    }
    job = [package / "jobs/join.py", names_folder, "--on=name", "--threshold=0.7", "--out=out"]
    with submitted(tmp_path, package, python, settings, *job, "--partitions=2") as process:
        assert process.wait(PATIENCE) == 0, (tmp_path / "log").read_text()
    found = rows_of(tmp_path / "out/pairs", "left_id", "right_id")
    assert found == sorted(oracle.join(names, limit=0.7))
    assert facts_of(tmp_path / "out")["engine"] == "spark"
    assert any((tmp_path / "cache").rglob("*.kernel"))
