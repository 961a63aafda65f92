import signal
import subprocess
import sys
import time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nearjoin.cli import main
from nearjoin.cli.signals import exit_on_sigterm, signals_deferred


def test_sigterm_waits_for_a_commit_that_has_begun():
    steps, before = [], signal.getsignal(signal.SIGTERM)

    def run():
        with exit_on_sigterm():
            with signals_deferred():
                signal.raise_signal(signal.SIGTERM)
                steps.append("committed")
            steps.append("went on")

    with pytest.raises(SystemExit, match="143"):
        run()
    assert steps == ["committed"]
    assert signal.getsignal(signal.SIGTERM) is before


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, 130), (signal.SIGKILL, -9)]
)
def test_a_local_run_that_is_stopped_leaves_the_old_result(tmp_path, number, status):
    out = tmp_path / "out"
    options = ["--on=name", "--threshold=0.6", f"--out={out}", "--overwrite"]
    for name, rows in {"few": 2, "many": 30_000}.items():
        pq.write_table(pa.table({"name": ["acme"] * rows}), tmp_path / f"{name}.parquet")
    assert main(["join", str(tmp_path / "few.parquet"), *options]) == 0
    before = contents(tmp_path)

    call = [sys.executable, "-m", "nearjoin", "join", tmp_path / "many.parquet", *options]
    with subprocess.Popen(
        call,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background jobs start with SIGINT ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as command:
        # It takes long to write 450 million pairs.
        while command.poll() is None and not [*out.glob("_nearjoin*/new/pairs/part-*")]:
            time.sleep(0.02)
        command.send_signal(number)
        said = command.communicate(timeout=300)[1]
    assert (command.returncode, "Traceback" in said) == (status, False), said

    if number == signal.SIGKILL:
        assert before.items() < contents(tmp_path).items()
        # The next run tidies up, even if it is then refused.
        assert main(["join", str(tmp_path / "few.parquet"), *options[:-1]]) == 2
    assert contents(tmp_path) == before
    assert not [*tmp_path.rglob("*nearjoin*")]
