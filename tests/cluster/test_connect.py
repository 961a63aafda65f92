"""Spark Connect, from a client without Java, to executors without nearjoin."""

import json
import re
import socket
from pathlib import Path

import pytest

import oracle
from cluster.local_cluster import client
from cluster.results import facts_of, rows_of
from nearjoin.engines.spark.connect import connect_session
from nearjoin.errors import InputError

OPTIONS = ["--on=name", "--threshold=0.7"]


@pytest.fixture
def dead_url():
    """A port that is held, so that nothing else can answer on it."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"sc://127.0.0.1:{held.getsockname()[1]}"


def test_the_command_ships_the_package_and_master_overrules_the_variable(
    cluster, names, names_folder, tmp_path, dead_url
):
    arguments = ["join", names_folder, *OPTIONS, f"--out={tmp_path / 'out'}"]
    arguments += [f"--master={cluster.connect_url}"]
    done = client("-m", "nearjoin", *arguments, SPARK_REMOTE=dead_url)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr.lower()
    expected = sorted(oracle.join(names, limit=0.7))
    assert rows_of(tmp_path / "out/pairs", "left_id", "right_id") == expected
    facts = facts_of(tmp_path / "out")
    assert (facts["pairs"], facts["engine"]) == (len(expected), "spark")


@pytest.mark.slow
def test_the_functions(cluster, names, names_folder, tmp_path):
    program = Path(__file__).with_name("connect_client.py")
    archive = cluster.package / "nearjoin.zip"
    done = client(program, cluster.connect_url, archive, names_folder, tmp_path / "state")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found.pop("explain")["options"]["measure"] == "jaccard"
    found = {name: [tuple(row) for row in rows] for name, rows in found.items()}

    pairs = oracle.join(names, limit=0.7)
    assert found["join"] == sorted(pairs)
    across = oracle.join(names[::2], names[1::2], measure="tfidf", limit=0.7)
    assert found["link"] == sorted(oracle.greedy_links(across, "tfidf"))
    smallest = oracle.components(pairs)
    assert found["dedup"] == [(key, smallest.get(key, key)) for key, _ in names]
    assert found["state"] == found["dedup"][150:]

    cluster_of = {name: smallest.get(key, key) for key, name in names if name is not None}
    assert sorted(cluster_of[name] for (name,) in found["shuffled"]) == sorted(
        {*cluster_of.values()}
    )
    in_file_order = list(enumerate(name for _, name in names[::2] + names[1::2]))
    assert found["numbered"] == sorted(oracle.join(in_file_order, limit=0.7))
    assert found["repeatable"] == [(True,), (False,)]


@pytest.mark.slow
def test_a_key_prepass(cluster, documents_folder):
    options = ["--on=text", "--tokens=word:5", "--threshold=0.9", "--partitions=20"]
    done = client(
        "-m", "nearjoin", "dedup", documents_folder, *options, SPARK_REMOTE=cluster.connect_url
    )
    assert done.returncode == 0, done.stderr
    assert "the 120 rows that share a key" in done.stderr
    assert re.search(r"removed +60\b", done.stdout + done.stderr)


def test_a_setting_that_the_server_refuses_is_a_mistake(cluster, names_folder):
    arguments = ["join", names_folder, *OPTIONS, "--conf=spark.sql.shuffle.partitions=many"]
    done = client("-m", "nearjoin", *arguments, SPARK_REMOTE=cluster.connect_url)
    assert done.returncode == 2, done.stderr
    assert "refused --conf spark.sql.shuffle.partitions" in done.stderr


@pytest.mark.parametrize(
    ("suffix", "message"),
    [("/;user_id=private", "No Spark Connect server answers"), ("/private", "is malformed")],
)
def test_a_bad_address_is_refused_without_repeating_its_parameters(dead_url, suffix, message):
    with (
        pytest.raises(InputError, match=message) as refusal,
        connect_session(dead_url + suffix, {}),
    ):
        pass
    assert "private" not in str(refusal.value)
