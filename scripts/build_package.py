"""Build what spark-submit needs on a cluster whose machines lack nearjoin."""

import argparse
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

from nearjoin.engines.spark.shipping import write_zip

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def write_dependencies(target: Path, pip_options: list[str]) -> None:
    """An archive that Spark unpacks, since compiled modules cannot be imported from a zip."""
    # PySpark must be the cluster's own.
    wanted = [name for name in PROJECT["dependencies"] if not name.startswith("pyspark")]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        command += ["--no-compile", "--only-binary=:all:", f"--target={folder}"]
        command += [f"--constraint={ROOT / 'requirements.lock'}", *pip_options, *wanted]
        if subprocess.run(command, check=False).returncode:
            sys.exit("package: pip could not fetch the dependencies, for the reason above.")
        with tarfile.open(target, "w:gz", compresslevel=1) as archive:
            for entry in sorted(Path(folder).iterdir()):
                archive.add(entry, entry.name)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/package", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "dist", help="default: dist/")
    parser.add_argument(
        "--dependencies",
        action="store_true",
        help="also build dependencies.tar.gz, with the locked Numba, pyarrow and the rest",
    )
    parser.add_argument(
        "--platform",
        action="append",
        default=[],
        help="a wheel tag of the executors, as for pip; may be repeated (default: this machine's)",
    )
    parser.add_argument("--python-version", help="the executors' Python (default: this one)")
    given = parser.parse_args()
    pip_options = [f"--platform={platform}" for platform in given.platform]
    pip_options += [f"--python-version={given.python_version}"] if given.python_version else []
    if pip_options and not given.dependencies:
        parser.error("--platform and --python-version need --dependencies")
    if given.out.resolve() == ROOT:
        parser.error("--out is the checkout itself; name another folder")

    given.out.mkdir(parents=True, exist_ok=True)
    write_zip(given.out / "nearjoin.zip")
    unwanted = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "jobs", given.out / "jobs", ignore=unwanted, dirs_exist_ok=True)
    shutil.copy(ROOT / "conf/spark-cluster.conf", given.out)
    if given.dependencies:
        write_dependencies(given.out / "dependencies.tar.gz", pip_options)
    print(f"Built {given.out}. docs/cluster.md shows how to submit it.")


if __name__ == "__main__":
    main()
