import json
import math

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearjoin.engines.data_types import type_name
from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import MalformedFileError
from nearjoin.read.input_formats import Format
from nearjoin.read.text import head
from nearjoin.read.text.json_shapes import json_schema
from nearjoin.read.text.parsers import open_records

TEXTS = st.text('a é字"\\\n[]{},', max_size=6)
VALUES = st.none() | st.booleans() | st.integers() | TEXTS | st.lists(st.floats(-9, 9), max_size=3)


def records_of(data, chunk_size=7, **dialect):
    chunks = [data[start : start + chunk_size] for start in range(0, len(data), chunk_size)]
    return open_records(chunks, Dialect(**dialect), Format.JSON)


@given(
    rows=st.lists(st.dictionaries(TEXTS, VALUES, max_size=3), max_size=9),
    form=st.sampled_from(["lines", "array", "indented"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    chunk_size=st.integers(1, 40),
)
def test_what_was_written_reads_back_equal(rows, form, encoding, chunk_size):
    text = json.dumps(rows, ensure_ascii=False, indent=2 if form == "indented" else None)
    if form == "lines":
        text = "".join(json.dumps(row, ensure_ascii=False) + "\r\n" for row in rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(head, "HEAD_BYTES", 16)
        records = records_of(text.encode(encoding), chunk_size)
        assert [json.loads(row) for (row,) in records] == rows


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b'[\n{"a":1},\n{"a":}\n]', "line 3: malformed JSON"),
        (b'[\n{"a":1}\n{"a":2}]', "line 3: .* is missing"),
        (b'[{"a":1},\n{"a":2}', "line 2: .* is missing"),
        (b'[{"a":1}]\n[]', "line 2: there is more"),
        (b'[{"a":1},\n12]', "line 2: the value is not an object"),
        (b'[{"a":1,"a":2}]', "appears twice"),
        (b'{"a":1}\n{"a":"\xe9"}', "line 2: byte 0xE9 .* UTF-8"),
    ],
)
def test_faults_are_located(data, message):
    with pytest.raises(MalformedFileError, match=message):
        list(records_of(data))


@pytest.mark.parametrize(
    ("number", "kind"),
    [
        *((n, "string") for n in ["1e400", "-1E-400", "1e" + "9" * 30, "1.23456789e-320"]),
        *((n, "string") for n in ["12345678901234567.89", "99999999999999.99"]),
        *((n, "string") for n in ["9007199254740993.0", "0.1234567890123456789012"]),
        *((n, "double") for n in ["0.30000000000000004", "2.82879384806159008E17", "5e-324"]),
        *((n, "double") for n in [f"{0.1:.18e}", f"{0.1:.30f}", "0.1" + "0" * 30, "0e999"]),
        *((n, "double") for n in ["4.9E-324", "1.7976931348623157e+308", "-Infinity"]),
    ],
)
@pytest.mark.parametrize(
    "form", ['{"n": %s}', '[{"n":[0.5,\n%s]}]', '{"n":{"m":%s}}\n{"n":{"m":1}}']
)
def test_a_number_is_a_double_only_if_that_gives_it_back(number, kind, form):
    found = records_of((form % number).encode()).check()
    assert kind in type_name(json_schema("", [found.shape]).field("n").type)


@given(st.lists(st.floats(), min_size=1), st.sampled_from(["{!r}", "{:.17g}", "{:.18e}"]))
def test_printed_doubles_stay_doubles(numbers, form):
    texts = (form.format(n) for n in numbers if math.isfinite(n))
    line = f'{{"v": [0.5, {", ".join([*(t for t in texts if "." in t), "1"])}], "s": ":1e400"}}'
    shape = records_of(line.encode()).check().shape
    assert json_schema("", [shape]).field("v").type == pa.list_(pa.float64())


def test_types_come_from_the_rows_that_are_kept():
    data = b'{"n":1,"v":[1],"m":1}\n{"bad":\n{"n":2.5,"v":[],"m":"x","a`b":{"c":null}}'
    found = records_of(data, sets_aside=True).check()
    assert [row.line for row in found.set_aside] == [2]
    assert type_name(pa.struct(json_schema("", [found.shape]))) == (
        "struct<a`b:struct<c:string>,m:string,n:double,v:array<bigint>>"
    )
