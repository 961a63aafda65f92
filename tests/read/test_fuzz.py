"""Damaged files of every format. None ends in a traceback, and preview agrees with the run.

NEARJOIN_FUZZ=N tries N files of each format, and a failure names the seed that repeats it.
"""

import csv
import gzip
import io
import json
import lzma
import os
import random
import re
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt
from openpyxl import Workbook
from pyarrow import feather, orc

from commands import read_rows
from nearjoin.cli import main

CASES = int(os.environ.get("NEARJOIN_FUZZ", "12"))
ROWS = [
    ["key", "name", "note"],
    ["1", "Zoë, Köln", 'a "b"\nc'],
    ["2", "owl", ""],
    ["3", "Owl", "7"],
]
OBJECTS = [
    {"name": "Zoë", "n": 1, "in": {"a": [1, 2.5], "b": {"c": None}}, "t": ["x"]},
    {"name": "owl", "n": 2**63, "in": {"a": []}, "t": [], "f": True},
    {"name": "Owl\n😀", "n": -1, "in": None, "t": [None, "y"]},
]
TABLE = pa.table(
    {
        "name": ["Zoë", "owl", "Owl"],
        "in": [{"a": [1]}, None, {"a": []}],
        "at": pa.array([1, 2, None], pa.timestamp("ns")),
        "kind": pa.array(["x", "y", "x"]).dictionary_encode(),
    }
)
PIECES = [
    *(bytes([byte]) for byte in b'\0\t\n\r ",;|\\[]{}:.-eE019\x80\xc3\xff'),
    *(
        b"\r\n",
        b'""',
        b"\xef\xbb\xbf",
        b"\xff\xfe",
        b"sep=;\n",
        b"null",
        b"NaN",
        b"1e999",
        b"\\ud83d",
    ),
    *(b"9" * 5000, b'"name":', b'"N":1,', b"{}", b"[]", b"[[", b'{"a":', b"name", b"\xff" * 4),
]


def written(write):
    write(data := io.BytesIO())
    return data.getvalue()


def delimited(delimiter, encoding="utf-8"):
    text = io.StringIO(newline="")
    csv.writer(text, delimiter=delimiter).writerows(ROWS)
    return text.getvalue().encode(encoding)


def workbook(data):
    book = Workbook()
    for row in [*ROWS, [4, 2.5, True]]:
        book.active.append(row)
    book.save(data)


def old_workbook(data):
    book = xlwt.Workbook()
    sheet = book.add_sheet("a")
    for place, cell in enumerate(cell for row in ROWS for cell in row):
        sheet.write(*divmod(place, 3), cell)
    book.save(data)


def archive(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        for name, contents in members.items():
            file.writestr(zipfile.ZipInfo(name), contents, zipfile.ZIP_DEFLATED)
    return data.getvalue()


SAMPLES = {
    "a.csv": lambda: delimited(","),
    "titled.csv": lambda: b"Firms, March\n\n" + delimited(";", "cp1252"),
    "wide.csv": lambda: delimited(",", "utf-16"),
    "a.tsv": lambda: delimited("\t"),
    "a.txt": lambda: b"one line\r\n\r\nanother, line\n",
    "a.jsonl": lambda: "\n".join(map(json.dumps, OBJECTS)).encode(),
    "a.json": lambda: json.dumps(OBJECTS, indent=1, ensure_ascii=False).encode(),
    "a.csv.gz": lambda: gzip.compress(delimited(","), mtime=0),
    "a.csv.xz": lambda: lzma.compress(delimited(",")),
    "a.csv.zst": lambda: pa.compress(delimited(","), "zstd", asbytes=True),
    "a.zip": lambda: archive({"a.csv": delimited(",")}),
    "a.parquet": lambda: written(lambda data: pq.write_table(TABLE, data)),
    "a.orc": lambda: written(lambda data: orc.write_table(TABLE.select([0, 1]), data)),
    "a.feather": lambda: written(lambda data: feather.write_feather(TABLE, data, "uncompressed")),
    "a.xlsx": lambda: written(workbook),
    "a.xls": lambda: written(old_workbook),
    "a.npy": lambda: written(lambda data: np.save(data, np.eye(3))),
}


def damaged(draw, data):
    if data.startswith(b"PK") and draw.random() < 0.7:
        with zipfile.ZipFile(io.BytesIO(data)) as file:
            members = {name: file.read(name) for name in file.namelist()}
        name = draw.choice([name for name in members if re.search("sheet1|a.csv|workbook", name)])
        return archive(members | {name: damaged(draw, members[name])})
    for _ in range(draw.choice([1, 1, 2, 5])):
        at, piece = draw.randrange(len(data) + 1), draw.choice([*PIECES, draw.randbytes(1)])
        copied = data[draw.randrange(at + 1) :][: draw.randrange(40)]
        middle, cut = draw.choice(
            [
                (piece, 0),
                (piece, len(piece)),
                (piece, len(piece)),
                (b"", draw.randrange(9)),
                (copied, 0),
            ]
        )
        data = data[:at] + middle + data[at + cut :]
    return data[: draw.randrange(len(data) + 1)] if draw.random() < 0.05 else data


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(tmp_path, capsys, name):
    path, sample = tmp_path / name, SAMPLES[name]()
    on = {"a.txt": "text", "a.npy": "vector"}.get(name, "name")
    options = [str(path), f"--on={on}", "--row-ids", *["--measure=cosine"] * (name == "a.npy")]
    for seed in range(CASES):
        draw = random.Random(f"{name} {seed}")
        path.write_bytes(damaged(draw, sample) if seed else sample)
        previewed = main(["preview", *options])
        shown = capsys.readouterr()
        form = draw.choice(["parquet", "csv", "json"])
        writing = [f"--out={tmp_path}/out", f"--format={form}", "--overwrite", "--no-report"]
        status = main(["dedup", *options, "--threshold=1", *writing])
        message = capsys.readouterr().err.rstrip().rpartition("\n")[2]
        assert previewed == status, (seed, shown.err, message)
        if status:
            assert (seed > 0, status) == (True, 2), (seed, message)
            assert name in message, (seed, message)
        else:
            rows = int(re.search(r"^rows +(\d+)$", shown.out, re.MULTILINE)[1])
            assert len(read_rows(tmp_path / "out/clusters")) == rows, seed
