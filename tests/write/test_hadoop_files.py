"""Results, states and scratch data at a URI that only Spark's own settings make sense of."""

import json
import os
import re
import signal
import subprocess
import sys
import time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import nearjoin
from nearjoin.cli import main
from nearjoin.engines.spark import hadoop_files
from spark_support import mount

COMPARING = ["--on", "name", "--threshold", "0.6"]


def nightly(lake, batch):
    places = ["--state", f"{lake}/state", "--out", f"{lake}/out", "--overwrite"]
    return ["dedup", f"{lake}/{batch}", *COMPARING, *places]


def test_nightly_runs_read_and_write_there(lake, tmp_path, capsys):
    (tmp_path / "1.csv").write_text("id,name\na,acme tools\nb,zenith\n")
    (tmp_path / "2.csv").write_text("id,name\nc,acme tool\nd,orbit\n")
    assert [main(nightly(lake, batch)) for batch in ("1.csv", "2.csv")] == [0, 0]
    assert pq.read_table(tmp_path / "out/kept").to_pylist() == [{"id": "d", "name": "orbit"}]
    assert json.loads((tmp_path / "out/run.json").read_text())["batch"] == 2
    assert not [*tmp_path.rglob("*nearjoin*")]

    (tmp_path / "out/notes.txt").touch()
    # The second is the same place in another spelling.
    calls = [nightly(lake, name) for name in ("2.csv", "/out//kept", "state/rows")]
    calls[1][1] = re.sub(r"//\w+", lambda host: host[0].upper(), calls[1][1], count=1)
    assert [main(call) for call in calls] == [2, 2, 2]
    said = capsys.readouterr().err
    assert all(cause in said for cause in ("holds notes.txt", "holds the input", "overlaps"))


def test_files_are_written_listed_moved_and_removed(spark, lake, monkeypatch):
    monkeypatch.setattr(hadoop_files, "_BYTES_AT_ONCE", 100)
    store, contents = hadoop_files.store_at(spark, f"{lake}/a [b] 100%/"), bytes(range(256))
    assert (store.entries(), store.missing_folders()) == ([], ["/lake/a [b] 100%"])
    for name in ("old/one", "old/inner/two", "new/one"):
        store.write(name, contents)
    store.move("old", "new")  # As after a kill between the copy and the removal of a file.
    assert [entry.base_name for entry in store.entries(recursive=True)] == [
        *("new", "inner", "two", "one")
    ]
    assert store.read("new/inner/two") == contents

    store.write("other", b"")
    with pytest.raises(OSError, match="Could not move"):
        store.move("other", "new/one")
    store.remove_folder("new")
    with pytest.raises(FileNotFoundError):
        store.read("new/one")


def test_an_unknown_scheme_is_refused(spark):
    frame = spark.createDataFrame([(1, "a")], "id int, name string")
    with pytest.raises(nearjoin.InputError, match=r"No FileSystem for scheme.*Give a local path"):
        nearjoin.dedup(frame, on="name", threshold=0.5, state="nosuch:///state")


@pytest.mark.slow
def test_a_command_of_its_own_starts_spark_first_and_tidies_after_it(tmp_path):
    (tmp_path / "1.csv").write_text("id,name\na,acme tools\nb,acme tool\n")
    uri, name, value = mount(tmp_path)
    call = [*nightly(uri, "1.csv"), "--conf", f"spark.hadoop.{name}={value}"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-m", "nearjoin", *call], env=environment, check=True)
    assert pq.read_table(tmp_path / "out/kept")["id"].to_pylist() == ["a"]
    assert not [*tmp_path.rglob("*nearjoin*")]


@pytest.mark.slow
def test_sigterm_while_spark_works_stops_it_and_leaves_nothing(tmp_path):
    pq.write_table(
        pa.table({"id": range(20_000), "name": ["acme"] * 20_000}), tmp_path / "1.parquet"
    )
    uri, name, value = mount(tmp_path)
    call = ["join", f"{uri}/1.parquet", *COMPARING, "--out", f"{uri}/out"]
    call += ["--conf", f"spark.hadoop.{name}={value}"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, "-m", "nearjoin", *call], env=environment) as command:
        # It takes long to write 200 million pairs.
        while command.poll() is None and not [*tmp_path.rglob("part-*")]:
            time.sleep(0.1)
        command.send_signal(signal.SIGTERM)
        assert command.wait(timeout=300) == 128 + signal.SIGTERM
    assert [entry.name for entry in tmp_path.iterdir()] == ["1.parquet"]
