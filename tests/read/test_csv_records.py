import csv
import io
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearjoin.errors import InputError
from nearjoin.read.dialect import Dialect
from nearjoin.read.faults import MalformedFileError
from nearjoin.read.input_formats import Format
from nearjoin.read.text import decoding, head
from nearjoin.read.text.findings import file_findings
from nearjoin.read.text.parsers import open_records

TABLE = [["id", "name", "town"], ["1", "Zoë", "Köln"], ["2", "NA", "007"]]
BODY = "id,name,town\n1,Zoë,Köln\n2,NA,007\n"


@pytest.fixture(autouse=True, scope="module")
def small_head():
    """So that small files go on after the part that detection sees."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(head, "HEAD_BYTES", 1024)
        yield


def records_of(data, chunk_size=1000, file_format=Format.CSV, **dialect):
    data = data.encode() if isinstance(data, str) else data
    chunks = [data[start : start + chunk_size] for start in range(0, len(data), chunk_size)]
    return open_records(chunks, Dialect.parse(**dialect), file_format)


def parse(data, *arguments, **dialect):
    records = records_of(data, *arguments, **dialect)
    return [list(records.layout.header), *records]


def findings_of(data, **dialect):
    records = records_of(data, **dialect)
    assert list(records)
    return file_findings("file", records.layout, [records.found], Dialect.parse(**dialect))


@given(
    rows=st.lists(st.lists(st.text('a ,;"\r\né€\\'), min_size=2, max_size=2), max_size=5),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "windows-1252"]),
    delimiter=st.sampled_from(",;\t"),
    chunk_size=st.integers(2, 40),
)
def test_a_named_dialect_reads_back_equal(rows, encoding, delimiter, chunk_size):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([["a", "b"], *rows])
    data = text.getvalue().encode(encoding)
    filled = [row for row in rows if "".join(row).strip()]
    assert parse(data, chunk_size, encoding=encoding, delimiter=delimiter) == [["a", "b"], *filled]


PIECES = [*"ab ,;|\t\"\r\n\\'", " café ", " Müller ", " 5 € ", "NA", "007"]
CELLS = st.lists(st.sampled_from(PIECES), max_size=5).map("".join)


@settings(max_examples=400)
@given(
    rows=st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=8),
    repeats=st.sampled_from([1, 20]),
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "windows-1252"]
    ),
    delimiter=st.sampled_from([",", ";", "\t", "|", ", "]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quotes_all=st.booleans(),
    title=st.sampled_from([[], [["Sales"]], [["Sales", "", ""], ["", "", ""]], [["A", "", "B"]]]),
    blank=st.sampled_from([[], [[]], [["", "", ""]]]),
    chunk_size=st.integers(1, 99),
)
def test_any_dialect_reads_back_equal_with_no_flags(
    rows, repeats, encoding, delimiter, line_end, quotes_all, title, blank, chunk_size
):
    def written(cell):
        needs_quotes = cell.startswith(" ") or set(cell) & {*'"\r\n', delimiter[0]}
        return '"' + cell.replace('"', '""') + '"' if quotes_all or needs_quotes else cell

    header = ["key", "a.b", "`c d`"]
    table = [[f"{number:03}", *cells] for number, cells in enumerate(rows * repeats)]
    lines = [*title, header, table[0], *blank, *table[1:], *blank]
    text = "".join(delimiter.join(map(written, line)) + line_end for line in lines)
    assert parse(text.encode(encoding), chunk_size) == [header, *table]


@pytest.mark.parametrize(
    "above",
    [
        "Customers\n",
        "Customers,,\n,,\n",
        "Customers, by town\n",
        "Exported,2024-01-31\nBy,Ann\n\n",
        "Person,,Place\n",
        "Person,Person,Place\n",
        "Customers\n\nPerson,,Place\n",
        "sep=,\n",
    ],
)
def test_what_stands_above_the_header_is_passed_over(above):
    records = records_of(above + BODY)
    assert [list(records.layout.header), *records] == TABLE
    assert records.layout.form["header_row"] == above.count("\n") + 1


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (" a ,b\n 1 ,2", [["a", "b"], [" 1 ", "2"]]),
        ('a, b\n1, "x, y"\n2, \n', [["a", "b"], ["1", "x, y"], ["2", ""]]),
        ("a, b\n\nx,y\n", [["a", "b"], ["x", "y"]]),
        ("\n \na,b\r\n\n1,2\r  \n,\n3,4\n,,,\n", [["a", "b"], ["1", "2"], ["3", "4"]]),
        (',b\n0,5" disk', [["_c0", "b"], ["0", '5" disk']]),
        (",b\nx,y\nz,1", [["_c0", "b"], ["x", "y"], ["z", "1"]]),
        ("a,b,\nx,NA,y\nz,1,w", [["a", "b", "_c2"], ["x", "NA", "y"], ["z", "1", "w"]]),
        ("a;b\n1;2,5\n2;3,5\n", [["a", "b"], ["1", "2,5"], ["2", "3,5"]]),
        ("a;b, c\n1;2\n", [["a", "b, c"], ["1", "2"]]),
        ("tags\na|b\nc|d\n", [["tags"], ["a|b"], ["c|d"]]),
        ('a\n""\n \nx\n', [["a"], [""], ["x"]]),
        (b"a,b\n1,caf\xe9", [["a", "b"], ["1", "café"]]),
        ("", [[]]),
    ],
)
def test_common_habits(data, expected):
    assert parse(data) == expected


def test_the_header_row_can_be_named():
    assert parse('a,b,c\n"\n' + BODY, header_row=3) == TABLE
    assert parse("1;x\n2;y", header_row=0) == [["_c0", "_c1"], ["1", "x"], ["2", "y"]]
    with pytest.raises(MalformedFileError, match="line 9: the file ends"):
        parse(BODY, header_row=9)


@pytest.mark.parametrize(
    ("data", "doubt"),
    [
        ("1,x\n2,y\n", "--header-row 0"),
        ("a,b;c\n1,2;3\n", "--delimiter"),
        ("List\na;b\nc;d\n", "--header-row 2"),
        ("a,b,c\n,,(kg)\n1,x,2\n", "units"),
        ("a,b,c\n1,x,2\nTotal,,2\n", "totals"),
    ],
)
def test_a_doubtful_reading_gives_a_warning(data, doubt):
    assert doubt in findings_of(data).doubt


@pytest.mark.parametrize(
    ("names", "code_page"),
    [
        ("Jan Novák|Jiří Dvořák|Hradec Králové|Tomáš Černý", "cp1250"),
        ("Kraków|Gdańsk|Poznań|Toruń|Częstochowa|Rzeszów", "cp1250"),
        ("İzmir|Gül Aydın|Hüseyin Yıldız", "cp1254"),
        ("Ayşe Yılmaz|Mustafa Doğan|Café Muğla", "cp1254"),
        ("Győr|Pécs|Szűcs Gergő", "cp1250"),
    ],
)
def test_another_latin_code_page_does_not_pass_silently(names, code_page):
    data = "\n".join(["name", *names.split("|")]).encode(code_page)
    assert re.search(f"{code_page} looks likelier .* --encoding", findings_of(data).doubt)
    assert findings_of(data, encoding=code_page).doubt is None
    assert parse(data, encoding=code_page)[1:] == [[name] for name in names.split("|")]


@pytest.mark.parametrize(
    "names",
    [
        "Hélène Lefèvre|François Côté|Besançon|Nîmes",
        "Søren Jørgensen|København|Århus|Næstved",
        "João Gonçalves|São Paulo|Conceição|Inês Araújo",
        "Þórður Guðmundsson|Reykjavík|Hafnarfjörður",
        "Müller|Köln",
    ],
)
def test_western_names_give_no_warning(names):
    assert findings_of("\n".join(["name", *names.split("|")]).encode("cp1252")).doubt is None


def test_one_malformed_row_does_not_make_decimal_commas_the_delimiter():
    rows = "".join(f"{n};{n},50\n" for n in range(40))
    found = findings_of(f"Sales, by town\n\nid;price\n{rows}7;7,50;y\n", sets_aside=True)
    assert (found.header, len(found.set_aside)) == (["id", "price"], 1)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a,b\n" + b"1,2\n" * 900 + b"3,caf\xe9\n", "line 902: byte 0xE9 .* --encoding"),
        (b"a,b\r" + b"1,2\r" * 900 + b"3,caf\xe9\r", "line 902: byte 0xE9"),
        ("a,b\n1,é\n2,".encode() + b"\xe9\n", "line 3: byte 0xE9"),
        ("a,b\n1,é\n2,".encode() + b"\xc3", "line 3: byte 0xC3"),
        ("a,b\n1,Москва\n".encode("cp1251"), "line 2: .* uncertain .* --encoding"),
        ("a,b\n1,東京都\n".encode("cp932"), "cp932 reads '東京都'"),
        ("a\nŁódź\nBiałystok\nWrocław\n".encode("cp1250"), "uncertain"),
        ("a\ncafé\nStraße\n".encode("mac_roman"), "uncertain"),
        ('a,b\n1,"x\ny"\n2\n', "line 4: the row has 1 field.* --set-aside"),
        ("Birds\nid;name\n1;owl\n2\n3;wren\n", "line 4: the row has 1 field"),
        ("\na,b\n1,2,3\n", "line 3: the row has 3 field"),
        ("a,b\nx,y,z\n1,2,3\n", "line 2: the row has 3 field"),
        ("name\nSmith, John\nDoe, Jane\n", "line 2: .* --header-row"),
        ('a,b\n1,"x\n2,y\n', "line 2: a quote is never closed"),
        ('a,b\n1,"x\n2,"y"\n', "line 2: a quote is not closed"),
        ('"a,b\n1,2\n', "line 1: a quote is never closed"),
        ("name,Name \n1,2\n", "line 1: the header names 'Name' twice"),
        ("a;b|c\n1;2|3\n", "both ';' and '|' .* --delimiter"),
        (b"PK\x03\x04", "Name it .xlsx"),
    ],
)
def test_faults_are_located(data, message):
    with pytest.raises(MalformedFileError, match=message):
        parse(data)


def test_limits(monkeypatch):
    monkeypatch.setattr(head, "HEAD_BYTES", 1 << 20)
    with pytest.raises(MalformedFileError, match="20,001 columns"):
        parse(",".join(f"c{n}" for n in range(20_001)))
    monkeypatch.setattr(decoding, "MOST_RECORD_CHARACTERS", 50)
    with pytest.raises(MalformedFileError, match="line 3: the line has over 50"):
        parse("a,b\n1,2\n3," + "x" * 50)


def test_every_line_is_a_row_or_is_set_aside():
    records = records_of('a,b\n1,x\n2\n3,"open\n4,y\n5,"p\nq",r\n6,z\n7,"end\n8,w', sets_aside=True)
    assert list(records) == [["1", "x"], ["4", "y"], ["6", "z"], ["8", "w"]]
    aside = [(row.line, row.text) for row in records.found.set_aside]
    assert aside == [(3, "2"), (4, '3,"open'), (6, '5,"p\nq",r'), (9, '7,"end')]


def test_plain_text_has_a_record_a_line_unless_it_is_a_table():
    assert parse('a, "b\r\n\n c\td\n', 9, Format.TEXT) == [["text"], ['a, "b'], [" c\td"]]
    assert parse(BODY.replace(",", "\t").encode("utf-16"), 9, Format.TEXT) == TABLE
    assert parse(BODY, 9, Format.TEXT, delimiter=",") == TABLE


@pytest.mark.parametrize(
    "dialect", [{"encoding": "klingon"}, {"encoding": "hex"}, {"delimiter": ""}, {"delimiter": '"'}]
)
def test_impossible_dialects_are_refused(dialect):
    with pytest.raises(InputError, match=f"--{next(iter(dialect))}"):
        Dialect.parse(**dialect)
