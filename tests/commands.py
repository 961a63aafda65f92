"""Run a command in this process, on either engine, and read its result."""

import csv
import json

import pyarrow as pa
import pyarrow.parquet as pq

from nearjoin.cli import main


def run(engine_name, command, out, *arguments):
    call = [command, "--overwrite", "--no-report", f"--out={out}", f"--engine={engine_name}"]
    assert main([*call, *map(str, arguments)]) == 0
    return out


def kept(engine_name, path, *options, on="name"):
    """The folder of what dedup keeps of a file, at a threshold that only equal rows meet."""
    out = path.with_name("out")
    return run(engine_name, "dedup", out, path, f"--on={on}", "--threshold=1", *options) / "kept"


def read_parquet(folder):
    return pa.concat_tables(
        pq.ParquetFile(file).read() for file in sorted(folder.glob("*.parquet"))
    )


def read_rows(folder, by=None):
    """Of any format, in the order of a column."""
    rows = [row for file in sorted(folder.glob("part-*")) for row in _rows_of(file)]
    return rows if by is None else sorted(rows, key=lambda row: row[by])


def _rows_of(file):
    if file.suffix == ".parquet":
        return pq.ParquetFile(file).read().to_pylist()
    with file.open(encoding="utf-8", newline="") as text:
        return list(csv.DictReader(text) if file.suffix == ".csv" else map(json.loads, text))


def refusal(capsys, *arguments):
    capsys.readouterr()
    assert main(list(map(str, arguments))) == 2
    return capsys.readouterr().err.splitlines()[-1]
