import os
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nearjoin.errors import InputError
from nearjoin.read.input_formats import Format
from nearjoin.read.sources import find_source


def make(folder, files):
    for name, contents in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(contents)


@pytest.mark.parametrize(
    ("files", "path", "expected"),
    [
        ({"A.CSV": b""}, "A.CSV", Format.CSV),
        ({"a.jsonl.gz": b""}, "a.jsonl.gz", Format.JSON),
        ({"000000_0": b"PAR1..PAR1"}, "000000_0", Format.PARQUET),
        ({"t/a.tsv": b"", "t/_SUCCESS": b"", "t/.a.crc": b""}, "t", Format.TSV),
        ({"r/run.json": b"", "r/pairs/a.csv": b""}, "r", Format.CSV),
        ({"a.csv": b"", "b.jsonl": b""}, "*.csv", Format.CSV),
        ({"a b.csv": b""}, "a%20b.csv", Format.CSV),
    ],
)
def test_format_is_found(tmp_path, files, path, expected):
    make(tmp_path, files)
    assert find_source(f"file://{tmp_path}/{path}").format is expected


@pytest.mark.parametrize(
    ("files", "path", "message"),
    [
        ({}, "a.csv", "a.csv does not exist"),
        ({}, "", "holds no data files"),
        ({"a.ods": b"PK"}, "a.ods", "format of .*a.ods is unknown"),
        ({"a.csv": b"", "b.jsonl": b""}, "", "mixes CSV and JSON"),
        ({"a.parquet": b"PAR1 half"}, "a.parquet", "a.parquet is cut off"),
        ({"a.parquet": b""}, "a.parquet", "a.parquet is cut off"),
        ({"_a.csv": b"a"}, "_a.csv", "Rename it"),
        ({"run.json": b"", "x/a.csv": b"", "y/a.csv": b""}, "", "several tables"),
    ],
)
def test_refused_without_spark(tmp_path, files, path, message):
    make(tmp_path, files)
    with pytest.raises(InputError, match=message):
        find_source(str(tmp_path / path))


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("**/*.csv", ["a.csv", "x/b.csv", "x/y/c.csv"]),
        ("x/**", ["x/b.csv", "x/y/c.csv"]),
        ("_temp*/**/*.csv", ["_temporary/d.csv"]),
    ],
)
def test_a_pattern_finds_each_visible_file_once(tmp_path, pattern, expected):
    make(tmp_path, dict.fromkeys(["a.csv", "x/b.csv", "x/y/c.csv", "_temporary/d.csv"], b""))
    assert find_source(f"{tmp_path}/{pattern}").files == tuple(map(tmp_path.joinpath, expected))


def test_only_its_own_run_file_makes_a_folder_stand_for_its_subfolder(tmp_path):
    make(tmp_path, {"run.json": b'{"a": 1}', "a.json": b"", "more/b.json": b""})
    assert len(find_source(str(tmp_path)).files) == 3
    make(tmp_path, {"run.json": b'{"program": "nearjoin", "tables": ["more"]}'})
    assert find_source(str(tmp_path)).files == (tmp_path / "more/b.json",)


def test_reading_parquet_imports_no_reader_of_another_format(tmp_path):
    pq.write_table(pa.table({"a": [1]}), path := tmp_path / "a.parquet")
    program = (
        "import sys; from nearjoin.cli.inputs import Inputs;"
        "from nearjoin.engines.local.engine import LocalEngine;"
        "Inputs(sys.argv[1:], {}).read(LocalEngine()); print(*sys.modules)"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    loaded = subprocess.check_output(
        [sys.executable, "-c", program, path], env=environment, text=True
    )
    others = ("text.parsers", "json_values", "pipes", "workbooks", "npy_files", "delta_files")
    assert "nearjoin.read.columnar" in loaded.split()
    assert [name for name in others if f"nearjoin.read.{name}" in loaded.split()] == []
