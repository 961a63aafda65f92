"""Installed as a user would install it, nearjoin runs with no checkout and no dev extra."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.slow


def run(*command, cwd):
    # Nothing may lead the driver or its workers back to the development environment.
    leads = ("PYTHONPATH", "PYSPARK_PYTHON", "PYSPARK_DRIVER_PYTHON", "SPARK_HOME", "VIRTUAL_ENV")
    env = {name: value for name, value in os.environ.items() if name not in leads}
    paths = env["PATH"].split(os.pathsep)
    env["PATH"] = os.pathsep.join(path for path in paths if not Path(path).is_relative_to(ROOT))
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT, cwd=folder)
    [built] = folder.glob("nearjoin-*.whl")
    return built


def git_url(_folder):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs git and a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_joins_outside_the_checkout(tmp_path, source):
    requirement = source(tmp_path)
    programs = tmp_path / "venv/bin"
    run(sys.executable, "-m", "venv", programs.parent, cwd=tmp_path)
    lock = ROOT / "requirements.lock"
    run(programs / "pip", "install", "--constraint", lock, requirement, cwd=tmp_path)
    home = run(programs / "python", "-c", "import nearjoin; print(nearjoin.__file__)", cwd=tmp_path)
    assert Path(home.strip()).is_relative_to(tmp_path)

    (tmp_path / "names.csv").write_text("id,name\n1,abcdef\n2,uvwxyz\n3,abcdefg\n")
    options = ["--on", "name", "--threshold", "0.5", "--out", "result", "--format", "csv"]
    for engine in ("local", "spark"):
        call = ["join", "names.csv", *options, "--overwrite", "--engine", engine]
        run(programs / "nearjoin", *call, cwd=tmp_path)
        parts = (tmp_path / "result/pairs").glob("*.csv")
        rows = [row for part in parts for row in csv.DictReader(part.read_text().splitlines())]
        assert rows == [{"left_id": "1", "right_id": "3", "score": "0.8"}]
