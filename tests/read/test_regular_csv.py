"""With pyarrow parsing its regular stretches, a CSV file reads as in one strict pass."""

import random

import pytest

from inputs_support import read, rows_in_order
from nearjoin.engines.local import regular_csv
from nearjoin.engines.local import text_input as text
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.errors import InputError
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.text import files, head

BARE = ["a", "é", "字", "NA", "007", "null", " ", "\\", "#", "'", "!", "\ufeff", "\x1a", "\x85"]
QUOTED = [*BARE, '""', ",", ";", "\t", "|", "\n", "\r\n", "\n\n"]
DAMAGE = [
    '"',
    '""',
    '" ',
    ",",
    "\t",
    "\n",
    "\r",
    "\r\r\n",
    "\0",
    "\n\n",
    "\n \n",
    "\n,\n",
    '\n""\n',
]


def random_file(draw):
    """The bytes, and the dialect."""
    delimiter, width, end = draw.choice(",,;\t|"), draw.randint(1, 4), draw.choice(["\n", "\r\n"])

    def cell():
        if draw.random() < 0.3:
            return '"' + "".join(draw.choices(QUOTED, k=draw.randrange(4))) + '"'
        return "".join(draw.choices(BARE, k=draw.randrange(4)))

    lines = [delimiter.join(cell() for _ in range(width)) for _ in range(draw.randrange(120))]
    body = end.join(lines) + draw.choice(["", end, f"{end}Total{delimiter * (width - 1)}{end}"])
    for _ in range(draw.choice([0, 0, 1, 2, 12])):
        place = draw.randint(0, len(body))
        body = body[:place] + draw.choice(DAMAGE) + body[place + draw.randrange(2) :]
    data, sets_aside = body.encode(), draw.random() < 0.6
    if sets_aside and draw.random() < 0.2:
        place = draw.randint(0, len(data))
        data = data[:place] + b"\xff" + data[place:]
    above = [*["Title"] * draw.randrange(2), delimiter.join("wxyz"[:width]), ""]
    dialect = {"encoding": "utf-8", "delimiter": delimiter, "header_row": len(above) - 1}
    start = draw.choice(["", "\ufeff"]) + end.join(above)
    return start.encode() + data, dialect | {
        "sets_aside": sets_aside,
        "quoting": draw.random() < 0.8,
    }


def outcome(engine, path, dialect, caplog):
    log = ReadingLog()
    caplog.clear()
    try:
        return rows_in_order(read(engine, path, log, **dialect)), log, caplog.messages
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("seed", range(6))
def test_rows_faults_lines_and_counts_are_those_of_the_strict_parser(
    tmp_path, monkeypatch, caplog, seed
):
    draw, engine, path = random.Random(seed), LocalEngine(), tmp_path / "a.csv"
    regular_rows, refusals = [], 0

    def counted(*arguments):
        if found := regular_csv.parse_regular(*arguments):
            regular_rows.append(len(found[0]))
        return found

    monkeypatch.setattr(head, "HEAD_BYTES", 64)
    monkeypatch.setattr(text, "parse_regular", counted)
    for _ in range(100):
        data, dialect = random_file(draw)
        path.write_bytes(data)
        with monkeypatch.context() as patch:
            patch.setattr(text, "may_be_regular", lambda _: False)
            expected = outcome(engine, path, dialect, caplog)
        with monkeypatch.context() as patch:
            patch.setattr(files, "HEAD_BYTES", draw.choice([1, 7, 100]))
            patch.setattr(text, "_BLOCK_BYTES", draw.choice([16, 100, 10_000]))
            patch.setattr(text, "_STRICT_BYTES", draw.choice([1, 9, 60]))
            patch.setattr(regular_csv, "_LEAST_BYTES", draw.choice([1, 30]))
            assert outcome(engine, path, dialect, caplog) == expected, (data, dialect)
        refusals += isinstance(expected, str)
    assert sum(regular_rows) > 1000
    assert 5 < refusals < 60
