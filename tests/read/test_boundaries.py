"""A file that is cut into splits, as Spark would cut it, must read as it does in one piece."""

import csv
import io
import json
import random
from itertools import groupby

import pytest

from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import MalformedFileError
from nearjoin.read.input_formats import Format
from nearjoin.read.text import head
from nearjoin.read.text.boundaries import Boundaries, Split, check_split
from nearjoin.read.text.findings import file_findings
from nearjoin.read.text.parsers import open_records, records_of

ENCODINGS = ["utf-8", "utf-16", "utf-16-be", "utf-32", "gb18030", "iso2022_jp"]
# In UTF-16 the last three hold the bytes of the separators.
CELL_PARTS = [*'ab ,"\n\r', "\r\n", '\n7,"x",y\n', "\n8,x,y\n", '""', "字", "上", "本", "笑"]


@pytest.fixture(autouse=True)
def small_head(monkeypatch):
    monkeypatch.setattr(head, "HEAD_BYTES", 64)


def splits_of(data, size, separator):
    """Hadoop gives a line to the split that holds the separator before it."""
    lines, offset = [], -1
    for line in data.removesuffix(separator).split(separator):
        lines.append((max(offset, 0) // size * size, line))
        offset += len(line) + 1
    splits = {}
    for start, run in groupby(lines, key=lambda line: line[0]):
        split = Split("file", start, min(size, len(data) - start), len(data))
        splits[split] = separator.join(line for _, line in run)
    return splits


def in_chunks(data):
    return (data[start : start + 50] for start in range(0, len(data) or 1, 50))


def read_in_splits(data, size, dialect, file_format=Format.CSV, separator=b"\n"):
    """The rows and the findings, or the fault, and the number of rounds."""
    layout = open_records(in_chunks(data), dialect, file_format).layout
    splits, boundaries = splits_of(data, size, separator), Boundaries(layout)
    wanted, rounds = dict.fromkeys(splits), 0
    while wanted:
        for split, entry in wanted.items():
            chunks = in_chunks(splits[split])
            boundaries.add(split, check_split(split, chunks, separator, layout, dialect, entry))
        wanted, rounds = boundaries.next_round(), rounds + 1
    try:
        findings = file_findings(
            "file", layout, [a.found for a in boundaries.proven.values()], dialect
        )
    except MalformedFileError as fault:
        return str(fault), rounds
    assert list(boundaries.proven) == list(splits)
    rows = []
    for split, attempt in boundaries.proven.items():
        piece = attempt.entry.piece(in_chunks(splits[split]), separator)
        rows += records_of(layout, piece, dialect)
    return (rows, findings), rounds


def assert_same_as_whole(data, size, dialect, file_format=Format.CSV, separator=b"\n"):
    [whole] = splits_of(data, len(data), separator).values()
    try:
        records = open_records(in_chunks(whole), dialect, file_format)
    except MalformedFileError:
        return "undetected"
    try:
        findings = file_findings("file", records.layout, [records.check()], dialect)
        expected = list(open_records(in_chunks(whole), dialect, file_format)), findings
    except MalformedFileError as fault:
        expected = str(fault)
    assert read_in_splits(data, size, dialect, file_format, separator)[0] == expected, (data, size)
    return "fault" if isinstance(expected, str) else "read"


def random_text(rng, parts):
    return "".join(rng.choices(parts, k=rng.randrange(5)))


def damaged(rng, text, parts, safe):
    for _ in range(rng.choice([0, 0, 1, 4])):
        at = rng.randrange(min(safe, len(text)), len(text) + 1)
        text = text[:at] + rng.choice(parts) + text[at + rng.randrange(2) :]
    return text


def test_any_csv_reads_the_same_in_splits():
    rng, outcomes = random.Random(7), []
    for _ in range(250):
        text = io.StringIO(newline="")
        text.write(rng.choice(["", "Sales\n\n"]))
        rows = [[n, *(random_text(rng, CELL_PARTS) for _ in "ab")] for n in range(20)]
        csv.writer(text, lineterminator="\r\n").writerows([["id", "a\nb", "c"], *rows])
        encoding = rng.choice(ENCODINGS)
        data = damaged(rng, text.getvalue(), ['"', ',"', "\n", "\n,,\n", ""], 25).encode(encoding)
        dialect = Dialect.parse(encoding, ",", sets_aside=rng.random() < 0.5)
        file_format = rng.choice([Format.CSV, Format.CSV, Format.TEXT])
        if file_format is Format.TEXT:
            dialect = Dialect.parse(encoding)
        size = rng.choice([3, 20, 100]) + rng.randrange(9)
        outcomes.append(assert_same_as_whole(data, size, dialect, file_format))
    assert min(outcomes.count("read"), 5 * outcomes.count("fault")) > 100


def test_any_json_reads_the_same_in_splits():
    rng, outcomes = random.Random(7), []
    parts = [*'a"\\{}[],\n', '},{"a":1},{', "上", "本", "笑", "😀"]

    def value(depth):
        if depth and rng.random() < 0.5:
            return [{"a": value(depth - 1)} for _ in range(rng.randrange(3))]
        return rng.choice([None, True, -1.5e-9, 12345, random_text(rng, parts)])

    for _ in range(300):
        rows = [{"id": n, "a": value(2)} for n in range(rng.randrange(12))]
        ascii_only = rng.random() < 0.5
        text = json.dumps(rows, ensure_ascii=ascii_only, indent=rng.choice([None, 1]))
        if rows and rng.random() < 0.3:
            text = "".join(json.dumps(row, ensure_ascii=ascii_only) + "\n" for row in rows)
        text = damaged(rng, text, ['"', ",", "]", "}", "1.5e3,", ""], 1)
        data = f"\ufeff{text}".encode(rng.choice(["utf-8", "utf-16-le", "utf-16-be"]))
        dialect = Dialect(sets_aside=rng.random() < 0.5)
        size, separator = rng.choice([3, 20, 100]) + rng.randrange(9), rng.choice([b"\n", b"{"])
        outcomes.append(assert_same_as_whole(data, size, dialect, Format.JSON, separator))
    assert min(outcomes.count("read"), 3 * outcomes.count("fault")) > 140


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_bad_byte_is_located_in_the_file_and_not_in_its_split(line_end):
    text = "a,b\n" + '1,"é\ny"\n' * 99 + '2,"x\n'
    data = text.replace("\n", line_end).encode() + b'\xe9"\n3,z\n'
    for size in range(5, 400, 33):
        assert read_in_splits(data, size, Dialect())[0].startswith("line 201: byte 0xE9")


@pytest.mark.parametrize(
    ("text", "encoding", "most_rounds"),
    [
        ("Title\n\nid, name\n" + "1, x\n" * 900, "utf-8", 1),
        ("id,name\n" + '1,"x\n2,y\n3,z"\n4,5" disk\n' * 300, "utf-8", 2),
        ("id,name\n" + "1,\u0a05\u0a06 上\n" * 900, "utf-16", 2),
        (json.dumps([{"a": 1}] * 900), "utf-8", 1),
        (json.dumps([{"a": [{"b": "{"}, {"b": 2}]}] * 300), "utf-16", 2),
    ],
    ids=["title", "rows in cells", "utf-16", "flat array", "nested array"],
)
def test_usual_files_are_settled_in_few_rounds(text, encoding, most_rounds):
    form = (Format.JSON, b"{") if text.startswith("[") else (Format.CSV, b"\n")
    (rows, _), rounds = read_in_splits(text.encode(encoding), 307, Dialect(), *form)
    assert len(rows) in {300, 600, 900}
    assert rounds <= most_rounds


def test_a_file_that_reads_as_well_out_of_step_is_still_read_right():
    (rows, _), rounds = read_in_splits(b"a,b\n" + b'x,"\nx,"\n' * 60, 17, Dialect())
    assert rows == [["x", "\nx,"]] * 60
    assert rounds > 2
