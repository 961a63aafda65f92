"""A real driver is killed at each step of its two commits: the state's, then the result's."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import pyarrow.parquet as pq
import pytest

from nearjoin.cli import main
from nearjoin.state.manifest_log import ManifestLog
from nearjoin.storage.store import Store
from nearjoin.write import folder_swap, result_folder

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="renameat2")

STEPS = [
    *("before-ballot", "ballot-drafted", "ballot-moved"),
    *("before-proposal", "proposal-drafted", "proposal-moved"),
    *("before-manifest", "manifest-drafted", "manifest-moved"),
    *("before-run-file", "run-file-written", "before-swap", "moved-aside", "swapped"),
]


def watch_steps(patch, step):
    def watch(owner, name, *, after, only=lambda *_: True):
        original = getattr(owner, name)

        def watched(*arguments):
            if only(*arguments):
                step()
            outcome = original(*arguments)
            if only(*arguments) and after:
                step()
            return outcome

        patch.setattr(owner, name, watched)

    write = Store.write

    def watched_write(store, name, contents):
        if name.endswith("run.json"):
            step()
        write(store, name, contents)
        if name.endswith(("run.json", ".draft")):
            step()

    patch.setattr(Store, "write", watched_write)
    watch(ManifestLog, "_put", after=True)
    watch(result_folder, "swap_in", after=False)
    watch(folder_swap, "_exchange", after=True)


def call(folder, batch):
    places = ["--state", folder / "state", "--out", folder / "out", "--overwrite"]
    return [*map(str, ["dedup", folder / batch, "--on", "name", "--threshold", "0.6", *places])]


def output(folder):
    tables = (table for table in (folder / "out").glob("[!_]*") if table.is_dir())
    return {table.name: sorted(map(str, pq.read_table(table).to_pylist())) for table in tables}


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """The folders after one batch and after two, with no kill."""
    first = tmp_path_factory.mktemp("first")
    (first / "1.csv").write_text("id,name\na,acme tools\nb,zenith\n")
    (first / "2.csv").write_text("id,name\nc,acme tool\nd,orbit\n")
    assert main(call(first, "1.csv")) == 0
    second = shutil.copytree(first, tmp_path_factory.mktemp("second") / "night")
    steps = []
    with pytest.MonkeyPatch.context() as patch:
        watch_steps(patch, lambda: steps.append(None))
        assert main(call(second, "2.csv")) == 0
    assert len(steps) == len(STEPS)
    assert output(first) != output(second)
    return first, second


ON_SPARK = [
    *("--master", "local[1]", "--conf", "spark.sql.shuffle.partitions=1"),
    *("--conf", "spark.driver.extraJavaOptions=-XX:TieredStopAtLevel=1"),
]
QUICK_STEPS = ("proposal-moved", "manifest-moved", "moved-aside", "swapped")


@pytest.mark.parametrize(
    "settings", [[], pytest.param(ON_SPARK, marks=pytest.mark.slow)], ids=["local", "spark"]
)
@pytest.mark.parametrize(
    "step", [s if s in QUICK_STEPS else pytest.param(s, marks=pytest.mark.slow) for s in STEPS]
)
def test_the_next_run_gives_the_same_output(nights, tmp_path, step, settings):
    first, second = nights
    folder = shutil.copytree(first, tmp_path / "night")
    with subprocess.Popen(
        [sys.executable, __file__, step, *call(folder, "2.csv"), *settings],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(tmp_path)},
        start_new_session=True,
    ) as driver:
        try:
            assert driver.wait(timeout=600) == -signal.SIGKILL
        finally:
            with suppress(ProcessLookupError):
                os.killpg(driver.pid, signal.SIGKILL)  # Its JVM.
    assert output(folder) == output(second if step == "swapped" else first)
    assert main(call(folder, "2.csv")) == 0
    assert output(folder) == output(second)
    assert not [*folder.rglob("*nearjoin*")]


if __name__ == "__main__":
    coming = iter(STEPS)

    def die_if_due():
        if next(coming) == sys.argv[1]:
            os.kill(os.getpid(), signal.SIGKILL)

    watch_steps(pytest.MonkeyPatch(), die_if_due)
    main(sys.argv[2:])
