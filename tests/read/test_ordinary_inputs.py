import datetime as dt
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt
from openpyxl import Workbook

from commands import kept, read_rows, refusal
from inputs_support import on_both_engines, only_on_spark, read, rows_in_order, slow_on_spark
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.errors import InputError

CSV, JSON = b"id,name\n1,owl\n2,fox\n", b'{"id": "1", "name": "owl"}\n{"id": "2", "name": "fox"}'
ROWS = [["1", "owl"], ["2", "fox"]]


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return data.getvalue()


def parquet(**options):
    pq.write_table(
        pa.table({"id": ["1", "2"], "name": ["owl", "fox"]}), data := io.BytesIO(), **options
    )
    return data.getvalue()


FILES = {
    "a.jsonl.zst": pa.compress(JSON, "zstd", asbytes=True),
    "a.csv.xz": lzma.compress(CSV),
    "A.CSV.GZ": gzip.compress(CSV),
    "a.zip": zipped(**{"x/a.csv": CSV, "README.txt": "Hello", "__MACOSX/x/._a.csv": ""}),
    "brotli.PARQUET": parquet(compression="brotli"),
    "lz4.parquet": parquet(compression="lz4"),
}


@on_both_engines(["name"], [("a.jsonl.zst",)], [(name,) for name in list(FILES)[1:]])
def test_compressed_files(engine, tmp_path, name):
    (tmp_path / name).write_bytes(FILES[name])
    assert rows_in_order(read(engine, tmp_path / name)) == ROWS


@only_on_spark
def test_at_a_uri_with_a_lock_file_beside_them(engine, lake, tmp_path):
    (tmp_path / "k=a%2Fb c").mkdir()
    for name in ("a.csv.xz", "~$a.xlsx"):
        (tmp_path / "k=a%2Fb c" / name).write_bytes(FILES["a.csv.xz"])
    assert rows_in_order(read(engine, lake)) == [[*row, "a/b c"] for row in ROWS]


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        ("a.zip", zipped(**{"a.csv": CSV, "b.csv": CSV}), "holds 'a.csv', 'b.csv', .* Unpack it"),
        ("a.zip", FILES["a.zip"][:-30], "a.zip is corrupt"),
        ("a.jsonl.zst", FILES["a.jsonl.zst"][:-5], "a.jsonl.zst is corrupt"),
        ("a.csv.xz", FILES["a.csv.xz"][:-20], "a.csv.xz is corrupt"),
        ("a.csv", FILES["a.csv.xz"], "Add .xz"),
        ("a.parquet.gz", gzip.compress(parquet()), "Unpack it"),
        ("a.json", b'{\n "n": 2,\n "data": [\n  {"id": 1}\n ]\n}', "its rows under 'data'"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_refusals(tmp_path, name, contents, message):
    (tmp_path / name).write_bytes(contents)
    with pytest.raises(InputError, match=message):
        read(LocalEngine(), tmp_path / name)


@pytest.mark.parametrize(
    "data",
    [CSV, JSON, parquet(), FILES["a.jsonl.zst"], FILES["a.zip"]],
    ids=["csv", "json", "parquet", "zstd", "zip"],
)
@slow_on_spark
def test_standard_input(engine, monkeypatch, data):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert rows_in_order(read(engine, "-")) == ROWS


def test_a_fault_in_a_pipe_is_located_and_nothing_is_left_behind(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    call = [sys.executable, "-m", "nearjoin", "dedup", "-", "--on=name", "--threshold=1"]
    done = subprocess.run(call, input=CSV + b"3\n", capture_output=True, check=False)
    assert done.returncode == 2
    assert done.stderr.startswith(b"nearjoin: error: standard input.csv, line 4")
    assert not list(tmp_path.iterdir())


def test_shards_are_matched_by_name_and_a_lock_file_is_passed_over(engine, tmp_path):
    for name, contents in {"a.csv": CSV, "b.csv": b"Name,ID\nelk,3\n", "~$c.xlsx": b"\x05"}.items():
        (tmp_path / name).write_bytes(contents)
    assert rows_in_order(read(engine, tmp_path)) == [*ROWS, ["3", "elk"]]


@pytest.mark.parametrize(
    ("text", "expected", "header"),
    [
        ("Suppliers, March\n\nfirm,town\nAcme,York\n", (), ["firm", "town"]),
        ("Suppliers,March\n\nfirm,town\nAcme,York\n", ("FIRM",), ["firm", "town"]),
        ("firm, town\n\nAcme,York\nBeta,Bath\n", ("firm",), ["firm", "town"]),
        ("word,meaning\nfirm,company\n", ("firm",), ["word", "meaning"]),
    ],
)
def test_a_title_with_a_comma_is_no_header(tmp_path, text, expected, header):
    (tmp_path / "a.csv").write_text(text)
    assert read(LocalEngine(), tmp_path / "a.csv", expected=expected).columns == header


@pytest.mark.parametrize(
    ("body", "cells", "warns"),
    [
        ('1\t"Hello there\n2\tplain\n3\tbye"\n', ['"Hello there', "plain", 'bye"'], True),
        ('1\t"Hello" she said\n2\tplain\n', ['"Hello" she said', "plain"], True),
        ('1\t"two\nlines"\n2\t"5"" disk"\n', ["two\nlines", '5" disk'], False),
        ('1\t"a\nb\tc"\n2\t"say ""hi"""\n', ["a\nb\tc", 'say "hi"'], True),
        ('1\t"a ""b"""\n', ['a "b"'], False),
    ],
)
@slow_on_spark
def test_tabs_with_stray_quotes(engine, tmp_path, caplog, body, cells, warns):
    (tmp_path / "a.tsv").write_text(f"id\ttext\n{body}")
    assert [text for _, text in rows_in_order(read(engine, tmp_path))] == cells
    assert ("-quoting" in caplog.text) == warns


def test_stray_quotes_beyond_the_head_are_pointed_out_with_the_flag(tmp_path, capsys):
    start = "id\tname\n" + "".join(f"{n}\t{n}{'x' * 999}\n" for n in range(1100))
    (path := tmp_path / "a.tsv").write_text(f'{start}a\t"Hello\nb\tbye"\n')
    assert len(read_rows(kept("local", path))) == 1101
    assert "--no-quoting" in capsys.readouterr().err
    assert len(read_rows(kept("local", path, "--no-quoting"))) == 1102
    path.write_text(f'{start}a\t"Hello" there\n')
    assert "--no-quoting" in refusal(capsys, "dedup", path, "--on=name", "--threshold=1")


@pytest.mark.parametrize(
    ("name", "contents", "hint"),
    [
        ("a.txt", b"id|name\n1|owl\n", "pass --delimiter '|'"),
        ("a.csv", "id,name\n1,Jürgen Müller\n2,Köln\n".encode("mac-roman"), "reads 'Jürgen'"),
        ("a.json", b'{"data": [{"id": 1}]}', "its rows under 'data'"),
    ],
)
def test_a_likely_misreading_is_pointed_out(tmp_path, caplog, name, contents, hint):
    (tmp_path / name).write_bytes(contents)
    read(LocalEngine(), tmp_path)
    assert hint in caplog.text


SHOWN = [
    (21340001, "00000\\-0000", "02134-0001"),
    (12345678, '000"-"00"-"0000', "012-34-5678"),
    (5551234, "[<=9999999]###-####;(###) ###-####", "555-1234"),
    (2125551234, "[<=9999999]###-####;(###) ###-####", "(212) 555-1234"),
    (1234567, "000", "1234567"),
    (1234, "# ##0", "1234"),
    (1234, "#,##0.00", "1234"),
    (2.5, "0", "2.5"),
    (0.00005, "General", "0.00005"),
    (-1.25e-7, "0.00E+00", "-0.000000125"),
    (1e22, "General", "1" + "0" * 22),
    (1.5, "[h]:mm", "1 day, 12:00:00"),
    (0.25, "[mm]:ss", "6:00:00"),
    (100, "[h]", "100 days, 0:00:00"),
    (True, "General", "TRUE"),
    (dt.datetime(2024, 1, 31), "yyyy-mm-dd", "2024-01-31"),
    (dt.time(10, 30), "h:mm", "10:30:00"),
    ("007 é", "@", "007 é"),
]


@pytest.mark.parametrize("name", ["a.xlsx", "a.XLS"])
def test_cells_of_either_workbook_are_read_as_they_show(tmp_path, name):
    new, old = Workbook(), xlwt.Workbook()
    sheet = old.add_sheet("Firms")
    for place, (value, number_format, _) in enumerate([("cell", "@", ""), *SHOWN]):
        new.active.cell(place + 1, 1, value).number_format = number_format
        sheet.write(place, 0, value, xlwt.easyxf(num_format_str=number_format))
    (new if name == "a.xlsx" else old).save(tmp_path / name)
    assert rows_in_order(read(LocalEngine(), tmp_path)) == [[shown] for *_, shown in SHOWN]


def test_escapes_in_shared_strings_are_undone_once(tmp_path):
    book, main = Workbook(), "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    book.save(data := io.BytesIO())
    with zipfile.ZipFile(data) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    texts = ["name", "Acme_x000D_\nLtd", "_x005F_x000D_"]
    strings = "".join(f"<si><t>{text}</t></si>" for text in texts)
    rows = "".join(f'<row><c t="s"><v>{n}</v></c></row>' for n in range(3))
    members["xl/sharedStrings.xml"] = f'<sst xmlns="{main}">{strings}</sst>'
    members["xl/worksheets/sheet1.xml"] = (
        f'<worksheet xmlns="{main}"><sheetData>{rows}</sheetData></worksheet>'
    )
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    part = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
    members["[Content_Types].xml"] = members["[Content_Types].xml"].replace("</Types>", part)
    (tmp_path / "a.xlsx").write_bytes(zipped(**members))
    assert rows_in_order(read(LocalEngine(), tmp_path)) == [["Acme\r\nLtd"], ["_x000D_"]]
