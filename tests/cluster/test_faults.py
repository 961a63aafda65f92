"""The packaged jobs under spark-submit, with faults, against a run that nothing disturbed."""

import ipaddress
import re
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest

import oracle
from cluster.local_cluster import clean_environment
from cluster.results import everything_in, facts_of, rows_of
from nearjoin.cli import main

# The undisturbed runs use it. Like the cluster, it plans for two cores.
pytestmark = pytest.mark.usefixtures("spark")

OPTIONS = ["--on=name", "--threshold=0.7", "--partitions=6"]
ON_SPARK = "--engine=spark"


def disturbed(cluster, folder, faults, *arguments):
    """Run with `faults` into `folder`/out, and check that they struck and changed nothing."""
    assert main([*map(str, arguments), ON_SPARK, f"--out={folder / 'calm'}"]) == 0
    run = cluster.run(*arguments, f"--out={folder / 'out'}", faults=faults)
    assert everything_in(folder / "out") == everything_in(folder / "calm")
    assert run.counting_tasks() == {"ResultTask"}
    if "failure" in faults:
        assert len(list(run.notes.glob("failed-*"))) == 2
        assert "ExceptionFailure" in run.task_endings()
    if "straggler" in faults:
        assert (run.notes / "overtaken").exists()
        assert any(start["Task Info"]["Speculative"] for start in run.logged("TaskStart"))
    if "kill" in faults:
        assert not psutil.pid_exists(int((run.notes / "killed").read_text()))
        assert run.logged("ExecutorRemoved")
        assert "FetchFailed" in run.task_endings()
        assert any(each["Stage Info"]["Stage Attempt ID"] for each in run.logged("StageSubmitted"))
    return run


def test_a_join_from_the_zip_outlives_an_executor(cluster, names, names_folder, tmp_path):
    run = disturbed(cluster, tmp_path, ["kill"], "join", names_folder, *OPTIONS)
    expected = oracle.join(names, limit=0.7)
    assert len(expected) > 100
    assert rows_of(tmp_path / "out/pairs") == sorted((*pair, expected[pair]) for pair in expected)

    lookup = [cluster.python, "-c", "import nearjoin"]
    alone = subprocess.run(
        lookup, cwd=tmp_path, env=clean_environment(), capture_output=True, text=True, check=False
    )
    assert "No module named 'nearjoin'" in alone.stderr
    archives = {Path(note.read_text()).parents[1] for note in run.notes.glob("origin-*")}
    assert {archive.name for archive in archives} == {"nearjoin.zip"}
    assert cluster.package / "nearjoin.zip" not in archives  # Each executor has fetched its own.


def test_dedup_outlives_failed_and_speculative_tasks(cluster, names, names_folder, tmp_path):
    disturbed(cluster, tmp_path, ["failure", "straggler"], "dedup", names_folder, *OPTIONS)
    smallest = oracle.components(oracle.join(names, limit=0.7))
    found = rows_of(tmp_path / "out/clusters", "id", "cluster_id")
    assert found == [(key, smallest.get(key, key)) for key, _ in names]


@pytest.mark.slow
def test_without_out_too_no_task_is_counted_twice(cluster, names, names_folder):
    run = cluster.run("join", names_folder, *OPTIONS, faults=["failure"])
    assert "ExceptionFailure" in run.task_endings()
    assert "ShuffleMapTask" not in run.counting_tasks()
    counts = re.findall(r"^pairs +(\d+)$", (cluster.folder / "log").read_text(), re.MULTILINE)
    assert int(counts[-1]) == len(oracle.join(names, limit=0.7))


def test_every_server_is_on_loopback(cluster):
    launcher = psutil.Process(cluster.process.pid)
    hosts = [
        ipaddress.ip_address(connection.laddr.ip)
        for process in [launcher, *launcher.children(recursive=True)]
        for connection in process.net_connections("tcp")
        if connection.status == psutil.CONN_LISTEN
    ]
    assert hosts
    assert all((getattr(host, "ipv4_mapped", None) or host).is_loopback for host in hosts), hosts


@pytest.mark.slow
@pytest.mark.parametrize("job", ["link", "dedup", "join --top-k=2 --carry=name"])
@pytest.mark.parametrize("fault", ["kill", "straggler"])
def test_each_job_outlives_each_fault(cluster, names_folder, tmp_path, job, fault):
    name, *options = job.split()
    inputs = sorted(names_folder.iterdir()) if name == "link" else [names_folder]
    disturbed(cluster, tmp_path, ["failure", fault], name, *inputs, *OPTIONS, *options)


@pytest.mark.slow
def test_retail_has_its_known_answer_after_failures_and_a_kill(data_dir, cluster, tmp_path):
    arguments = [data_dir / "retail.parquet", "--on=items", "--threshold=0.8", "--partitions=6"]
    disturbed(cluster, tmp_path, ["failure", "kill"], "join", *arguments)
    pairs = rows_of(tmp_path / "out/pairs", "left_id", "right_id")
    assert len(pairs) == facts_of(tmp_path / "out")["pairs"] == 568_171
    assert sum(map(sum, pairs)) == 49101024878


@pytest.mark.slow
def test_a_key_prepass_outlives_failures_and_a_kill(cluster, documents_folder, tmp_path):
    options = ["--on=text", "--tokens=word:5", "--threshold=0.9", "--partitions=20"]
    disturbed(cluster, tmp_path, ["failure", "kill"], "join", documents_folder, *options)
    assert facts_of(tmp_path / "out")["census"]
    pairs = rows_of(tmp_path / "out/pairs", "left_id", "right_id")
    assert pairs == [(row - 1, row) for row in range(9, 600, 10)]


@pytest.mark.slow
@pytest.mark.parametrize(("options", "faults"), [(OPTIONS[:2], []), (OPTIONS, ["kill"])])
def test_a_batch_outlives_faults(cluster, names_folder, tmp_path, options, faults):
    first, second = sorted(names_folder.iterdir())
    state, options = tmp_path / "state", [*options, f"--state={tmp_path / 'state'}"]
    assert main(["dedup", str(first), *options, ON_SPARK]) == 0
    shutil.copytree(state, tmp_path / "before")
    assert main(["dedup", str(second), *options, ON_SPARK, f"--out={tmp_path / 'calm'}"]) == 0
    shutil.rmtree(state)
    (tmp_path / "before").rename(state)

    out = tmp_path / "out"
    run = cluster.run("dedup", second, *options, f"--out={out}", faults=["failure", *faults])
    assert everything_in(out) == everything_in(tmp_path / "calm")
    assert (run.notes / "failed-verify").exists()
    assert bool(run.logged("ExecutorRemoved")) == bool(faults) != facts_of(out)["broadcast"]
