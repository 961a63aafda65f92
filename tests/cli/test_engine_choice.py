import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nearjoin.cli import main
from nearjoin.cli.engine_choice import choose_engine
from nearjoin.read.sources import find_source

COMPARING = ["--on", "name", "--threshold", "0.6"]
SPARK_SCHEMA = "org.apache.spark.sql.parquet.row.metadata"


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("SPARK_REMOTE", "PYSPARK_GATEWAY_PORT"):
        monkeypatch.delenv(name, raising=False)
    Path("a.csv").write_text("id,name\n1,acme tools\n2,acme tool\n3,zenith\n")
    Path("stream/_spark_metadata").mkdir(parents=True)
    Path("stream/_spark_metadata/0").write_text("v1\n")
    notes = {
        "stream/a": {},
        "plain": {SPARK_SCHEMA: '{"fields":[{"name":"udt","type":"string"}]}'},
        "vectors": {SPARK_SCHEMA: '{"fields":[{"name":"v","type":{"type":"udt"}}]}'},
        "shifted": {"org.apache.spark.legacyDateTime": ""},
    }
    for name, metadata in notes.items():
        pq.write_table(pa.table({"name": ["owl"]}, metadata=metadata), f"{name}.parquet")


def choice(*paths, **settings):
    nothing = dict.fromkeys(["engine", "master", "conf"])
    return tuple(choose_engine(nothing | settings, [find_source(path) for path in paths]))


def test_local_files_and_folders_run_locally(tmp_path):
    places = {"out": f"{tmp_path.as_uri()}/out", "state": "state", "format": "json"}
    for engine in (None, "auto", "local"):
        assert choice("a.csv", "plain.parquet", engine=engine, **places) == ("local", None)


@pytest.mark.parametrize(
    ("path", "settings", "reason"),
    [
        ("a.csv", {"master": "local[1]"}, "--master was given"),
        ("a.csv", {"conf": {"a": "b"}}, "--conf was given"),
        ("a.csv", {"out": "table:x"}, "--out names a catalog"),
        ("a.csv", {"out": "nosuch:///out"}, "--out is a URI"),
        ("a.csv", {"state": "nosuch:///state"}, "--state is a URI"),
        ("a.csv", {"format": "orc"}, "only Spark writes orc"),
        ("table:x", {}, "table:x is in a catalog"),
        ("format:csv:a.csv", {}, "format:csv:a.csv is read by Spark's source csv"),
        ("nosuch:///a.csv", {}, "nosuch:///a.csv is at a URI"),
        ("stream", {}, "stream has the log of a streaming query"),
        ("vectors.parquet", {}, "vectors.parquet has values in a form that only Spark reads"),
        ("shifted.parquet", {}, "shifted.parquet has values in a form that only Spark reads"),
    ],
)
def test_what_needs_spark_gets_it_and_is_refused_locally(capsys, path, settings, reason):
    assert choice("a.csv", path, **settings) == ("spark", reason)
    flags = [f"--{name}={'a=b' if name == 'conf' else value}" for name, value in settings.items()]
    assert main(["dedup", path, *COMPARING, *flags, "--engine=local"]) == 2
    assert f"--engine local cannot run this, as {reason}." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("variable", "reason"),
    [
        ("SPARK_REMOTE", "SPARK_REMOTE is set"),
        ("PYSPARK_GATEWAY_PORT", "spark-submit started the job"),
    ],
)
def test_the_environment_chooses_spark_unless_the_call_says_local(monkeypatch, variable, reason):
    monkeypatch.setenv(variable, "set")
    assert choice("a.csv") == ("spark", reason)
    assert choice("a.csv", engine="local") == ("local", None)


def test_the_summary_and_the_facts_name_the_engine_of_a_config_file(engine_name, capsys):
    Path("job.toml").write_text(f'engine = "{engine_name}"')
    call = ["a.csv", *COMPARING, "--config", "job.toml"]
    assert main(["join", *call, "--out", "out", "--no-report"]) == 0
    reason = "--engine spark was given" if engine_name == "spark" else None
    line = f"spark, as {reason}" if reason else "local"
    assert f"\nengine     {line}\n" in capsys.readouterr().out
    facts = json.loads(Path("out/run.json").read_text())
    assert (facts["engine"], facts.get("engine_reason")) == (engine_name, reason)

    assert main(["explain", *call, "--json", "--engine", "local"]) == 0
    assert json.loads(capsys.readouterr().out)["engine"] == "local"


@pytest.mark.parametrize("command", [["join", "a.csv", *COMPARING], ["preview", "a.csv"]])
def test_a_misspelt_engine(capsys, command):
    assert main([*command, "--engine=sprak"]) == 2
    assert "Did you mean 'spark'" in capsys.readouterr().err


WATCHED = """
import sys
seen = []
sys.addaudithook(lambda event, _: seen.append(event) if event == "socket.__new__" else None)
from nearjoin.cli import main
for call in sys.argv[1:]:
    assert main([*call.split(), "--on=name", "--threshold=0.6"]) == 0, call
assert not seen, seen
assert not {"pyspark", "py4j"} & sys.modules.keys()
"""


def test_a_usual_job_imports_no_other_output():
    unused = ("jinja2", "tomllib", "nearjoin.state", "nearjoin.cli.preview")
    unused += tuple(f"nearjoin.write.{m}" for m in ("iceberg_tables", "listed_folder", "workbook"))
    program = f"{WATCHED}assert not (found := sys.modules.keys() & {unused}), found"
    subprocess.run([sys.executable, "-c", program, "join a.csv --out o --no-report"], check=True)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's heap is shared")
@pytest.mark.parametrize("given", [{}, {"ARROW_DEFAULT_MEMORY_POOL": "mimalloc"}])
def test_arrow_shares_the_heap_unless_the_user_chose_its_allocator(given):
    program = f"""{WATCHED}
import os, pyarrow
print(pyarrow.default_memory_pool().backend_name, os.environ.get("ARROW_DEFAULT_MEMORY_POOL"))
"""
    call = [sys.executable, "-c", program, "join a.csv"]
    shown = subprocess.run(call, env=os.environ | given, check=True, capture_output=True, text=True)
    assert shown.stdout.split()[-2:] == (["mimalloc"] * 2 if given else ["system", "None"])


def test_local_commands_need_no_java_no_pyspark_and_no_socket():
    calls = [
        "join a.csv --out pairs --format csv",
        "link a.csv plain.parquet --out links",
        "dedup a.csv --state state --out clean",
        "explain a.csv",
    ]
    done = subprocess.run(
        [sys.executable, "-c", WATCHED, *calls],
        env=os.environ | {"PATH": "", "JAVA_HOME": os.devnull},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert pq.read_table("clean/kept")["id"].to_pylist() == ["1", "3"]
