"""Calls that end before an engine would start."""

import pytest

from nearjoin.cli import main
from nearjoin.engines.spark.jvm import check_java
from nearjoin.errors import InputError

CALL = "join a.csv --on name --out result"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("", "Missing command"),
        ("jion", "join"),
        ("dedup a.csv --on name --threshold 0.5 --state iceberg:a.b.c", "a state is a folder"),
        ("dedup a.csv --on name --threshold 0.5 --state table:a.b", "a state is a folder"),
        ("dedup a.csv --on name --threshold 0.5 --state a.csv/s --out new/out", "overlaps"),
        ("join", "LEFT"),
        (f"{CALL} --treshold 0.5", "--threshold"),
        (f"{CALL} --threshold 80", "80"),
        (f"{CALL} --threshold 0.5 --top-k many", "--top-k"),
        (f"{CALL} --threshold 0.5 missing.csv", "missing.csv does not exist"),
        (f"{CALL} --threshold 0.5 --carry a,,b", "empty column name"),
        (f"{CALL} --threshold 0.5 --format parket", "Did you mean 'parquet'"),
        (f"{CALL} --threshold 0.5 --encoding klingon", "--encoding"),
        (f"{CALL} --threshold 0.5 --right-encoding latin-1", "needs a second input"),
        (f"{CALL} --threshold 0.5 --conf memory", "K=V"),
        (f"{CALL} --threshold 0.5 --master local[0]", "not a Spark master"),
        (f"{CALL} --threshold 0.5 --config none.toml", "Cannot read --config"),
        (f"{CALL} --threshold 0.5 --out .", "holds the input"),
        (f"{CALL} --threshold 0.5 \x1b[2J.csv", r"\x1b[2J.csv does not exist"),
    ],
)
def test_one_line_and_status_2(tmp_path, monkeypatch, capsys, call, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("name\nowl\n")
    assert main(call.split()) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert [entry.name for entry in tmp_path.iterdir()] == ["a.csv"]


@pytest.mark.parametrize(
    ("call", "text"), [("--version", "nearjoin "), ("join --help", "  nearjoin join places.csv")]
)
def test_help_and_version(capsys, call, text):
    assert main(call.split()) == 0
    assert text in capsys.readouterr().out


def test_missing_java(tmp_path, monkeypatch):
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"Java was not found on the PATH.*Java 17"):
        check_java()


@pytest.mark.parametrize(("version", "major"), [("1.8.0_392", 8), ("11.0.2", 11)])
def test_old_java(tmp_path, monkeypatch, version, major):
    java = tmp_path / "bin" / "java"
    java.parent.mkdir()
    java.write_text(f"#!/bin/sh\necho 'openjdk version \"{version}\"' >&2\n")
    java.chmod(0o755)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(InputError, match=f"is Java {major}. Spark needs Java 17"):
        check_java()
