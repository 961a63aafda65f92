"""The server kills a real driver before each of its requests that would change something."""

import json
import signal
import subprocess
import sys
from itertools import count

import pyarrow as pa
import pytest

from inputs_support import in_order, read
from lake.support import COMPARING, by_id, dedup, delta_rows, ids, saved
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.storage import locks

pytestmark = pytest.mark.long

LATER = pa.table({"id": [4, 5], "name": ["zenith", "orchard"]})
OLD, NEW = {"kept": [1, 3], "clusters": [1, 2, 3]}, {"kept": [4, 5], "clusters": [4, 5]}


def is_killed(bucket, step, *arguments):
    command = [sys.executable, "-m", "nearjoin", "dedup", *COMPARING, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as driver:
        (bucket.server / "kill").write_text(f"{driver.pid} {step}")
        said = driver.communicate()[1]
    (bucket.server / "kill").unlink()
    assert driver.returncode in (0, -signal.SIGKILL), said
    return bool(driver.returncode)


def plain_result(bucket, _, name):
    parts = bucket.run(name)["parts"]
    found = {t: ids(bucket.rows(f"{name}/{t}/{part}" for part in parts[t])) for t in parts}
    own = in_order(read(LocalEngine(), f"{bucket.uri}/{name}/kept"))
    assert ids(by_id(own)) == found["kept"]
    return found


def delta_result(bucket, _, name):
    versions = bucket.run(name)["versions"]
    for table in versions:
        assert ids(delta_rows(f"{bucket.uri}/{name}/{table}")) in (OLD[table], NEW[table])
    return {t: ids(delta_rows(f"{bucket.uri}/{name}/{t}", versions[t])) for t in versions}


def iceberg_result(_, catalog, name):
    def rows(table, snapshot=None):
        scan = catalog.load_table(f"shop.{name}_{table}").scan(snapshot_id=snapshot)
        return by_id(scan.to_arrow())

    versions = json.loads(rows("run")[0]["json"])["versions"]
    assert all(ids(rows(table)) in (OLD[table], NEW[table]) for table in versions)
    return {table: ids(rows(table, snapshot)) for table, snapshot in versions.items()}


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(locks, "PATIENCE_SECONDS", 0.01)


@pytest.mark.parametrize(
    ("form", "result", "stride"),
    [
        ("parquet", plain_result, 6),
        pytest.param("parquet", plain_result, 1, marks=pytest.mark.slow),
        pytest.param("delta", delta_result, 1, marks=pytest.mark.slow),
        pytest.param("iceberg", iceberg_result, 1, marks=pytest.mark.slow),
    ],
)
def test_a_reader_sees_the_old_result_or_the_new(bucket, catalog, tmp_path, form, result, stride):
    first, later, seen = saved(tmp_path), saved(tmp_path, LATER, "later.parquet"), []
    options = [f"--format={form}", "--overwrite", "--no-report"]
    for step in count(0, stride):
        name = f"out{step}"
        out = f"iceberg:lake.shop.{name}" if form == "iceberg" else f"{bucket.uri}/{name}"
        assert dedup("local", first, out, *options) == 0
        was_killed = is_killed(bucket, step, later, f"--out={out}", *options)
        seen.append(result(bucket, catalog, name))
        assert dedup("local", later, out, *options) == 0
        assert result(bucket, catalog, name) == NEW
        assert not [key for key in bucket.names(f"{name}/") if "_nearjoin" in key]
        if form == "parquet":
            assert ids(bucket.rows(bucket.names(f"{name}/kept/"))) == NEW["kept"]
        if not was_killed:
            break
    assert seen == [OLD] * seen.count(OLD) + [NEW] * seen.count(NEW)
    assert (seen[0], seen[-1]) == (OLD, NEW)
    assert form == "iceberg" or not bucket.unfinished_uploads()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["parquet", "delta"])
def test_a_first_run_that_was_killed_can_be_repeated(bucket, tmp_path, form):
    source, options = saved(tmp_path), [f"--format={form}", "--overwrite"]
    for step in count():
        out = f"{bucket.uri}/out{step}"
        if not is_killed(bucket, step, source, f"--out={out}", *options):
            break
        assert dedup("local", source, out, *options) == 0
        assert ids(by_id(in_order(read(LocalEngine(), f"{out}/kept")))) == OLD["kept"]
    assert step > 10


@pytest.mark.slow
def test_a_state_has_a_batch_wholly_or_not_at_all(bucket, tmp_path):
    first, later = saved(tmp_path), saved(tmp_path, LATER, "later.parquet")
    for step in count():
        state, out = f"--state={bucket.uri}/state{step}", tmp_path / f"out{step}"
        assert dedup("local", first, out, state, "--no-report") == 0
        if not is_killed(bucket, step, later, state):
            break
        assert dedup("local", later, out, state, "--no-report", "--overwrite") == 0
        run = json.loads((out / "run.json").read_text())
        assert (run["batch"], run["kept"], run["seen_before"]) == (2, 1, 0)
    assert step > 10
