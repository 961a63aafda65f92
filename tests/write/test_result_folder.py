import csv
import json
import re
import shutil
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

from inputs_support import only_on_spark, read, slow_on_spark, table_of
from nearjoin.engines.base import COUNTERS
from nearjoin.engines.expressions import col, is_null
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.spark.hadoop_files import store_at
from nearjoin.errors import InputError
from nearjoin.read.sources import find_source
from nearjoin.storage.store import Store
from nearjoin.write.result_folder import ResultFolder


def table(engine, columns):
    return engine.table(pa.table(columns)).exchange(None)


def ids(engine, *values):
    return table(engine, {"id": values})


def deliver(folder, name, rows):
    return folder.deliver(name, rows, rows.drop(*{COUNTERS} & set(rows.columns)).schema)


def folder_at(out, **keywords):
    return ResultFolder(str(out), Store.at(str(out), None), **keywords)


def save(out, rows, **keywords):
    with folder_at(out, **keywords) as folder:
        deliver(folder, "pairs", rows)
        folder.commit({"pairs": 1})


def contents(folder):
    return {p.relative_to(folder): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def csv_rows(folder):
    (part,) = folder.glob("*.csv")
    with part.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, strict=True))


@pytest.fixture
def earlier(tmp_path):
    save(tmp_path / "out", ids(LocalEngine(), 0, 1, 2))
    return tmp_path / "out"


def test_result_appears_at_commit_and_scratch_goes(engine, tmp_path):
    def draw(batches):
        for batch in batches:
            yield pa.record_batch({"a b.c": [uuid4().hex for _ in range(len(batch))]})

    out = tmp_path / "new" / "a [b] 100%"
    with folder_at(out.as_uri()) as folder, folder.attach(engine):
        drawn = ids(engine, *range(5)).map(draw, pa.schema({"a b.c": pa.string()}))
        kept = drawn.materialise().table
        deliver(folder, "pairs", kept)
        expected = sorted(kept.collect()["a b.c"].to_pylist())
        assert not (out / "pairs").exists()
        folder.commit({"pairs": 5})
    assert sorted(entry.name for entry in out.iterdir()) == ["pairs", "run.json"]
    assert json.loads((out / "run.json").read_text())["pairs"] == 5
    assert sorted(table_of(read(engine, out)).collect()["a b.c"].to_pylist()) == expected


@slow_on_spark
def test_run_without_commit_leaves_no_new_folder(engine, tmp_path):
    with folder_at(tmp_path / "a" / "b") as folder:
        deliver(folder, "pairs", ids(engine, 0))
    assert contents(tmp_path) == {}


def test_overwrite_only_on_request(engine, earlier):
    with pytest.raises(InputError, match="--overwrite"):
        save(earlier, ids(engine, 0))
    (earlier / "_nearjoin-staging-killed").mkdir()
    save(earlier, ids(engine, 7), overwrite=True)
    assert pq.read_table(earlier / "pairs")["id"].to_pylist() == [7]
    assert sorted(entry.name for entry in earlier.iterdir()) == ["pairs", "run.json"]
    save(earlier, ids(LocalEngine(), 8), overwrite=True)
    assert pq.read_table(earlier / "pairs")["id"].to_pylist() == [8]


@slow_on_spark
def test_earlier_result_survives_a_commit_that_fails_half_way(engine, earlier):
    before = contents(earlier)
    with folder_at(earlier, overwrite=True) as folder:
        deliver(folder, "pairs", ids(engine, 0))
        shutil.rmtree(next(earlier.glob("_nearjoin-*/new/pairs")))
        with pytest.raises(FileNotFoundError):
            folder.commit({})
    assert contents(earlier) == before


@pytest.mark.parametrize("name", ["notes.txt", "pairs/notes.csv", "run.json", "report.html"])
def test_files_of_others_are_never_replaced(earlier, name):
    (earlier / name).write_text("{}")
    before = contents(earlier)
    with pytest.raises(InputError, match="not part of a nearjoin result"):
        save(earlier, None, overwrite=True)
    assert contents(earlier) == before


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("{}/out", "holds the input"),
        ("{}/link", "holds the input"),
        ("{}/out/pairs/more", "is inside the input"),
        ("{}/out/run.json", "is a file"),
        ("{}/out/run.json/below", "Cannot write to"),
        ("", "path is empty"),
    ],
)
def test_unusable_places(earlier, tmp_path, out, message):
    (tmp_path / "link").symlink_to(earlier)
    with pytest.raises(InputError, match=message):
        save(out.format(tmp_path), None, overwrite=True, inputs=[find_source(str(earlier))])


def test_empty_results_keep_their_columns(engine, tmp_path):
    empty = table(engine, {"left_id": [1], "score": [0.5]}).where(is_null(col("score")))
    save(tmp_path / "p", empty)
    save(tmp_path / "c", empty, table_format="csv")
    assert pq.read_table(tmp_path / "p/pairs").column_names == ["left_id", "score"]
    assert csv_rows(tmp_path / "c/pairs") == [["left_id", "score"]]


def test_csv_keeps_text_and_spells_out_other_types(engine, tmp_path):
    texts = [" a ", 'say "hi"', '"', "a,b", "a\nb", "a\r\nb", "a\rb", "\\", '\\"', "#", "é\t", "\0"]
    others = {"list": ["x", "y"], "bits": b"\x00\xff", "nothing": None}
    frame = table(engine, pa.Table.from_pylist([{"a.b": text, **others} for text in texts]))
    save(tmp_path / "out", frame, table_format="csv")
    assert csv_rows(tmp_path / "out/pairs") == [
        ["a.b", "list", "bits", "nothing"],
        *([text, '["x","y"]', "00FF", ""] for text in texts),
    ]


def test_csv_guards_formulas_everywhere_but_in_kept(engine, tmp_path):
    always = [
        "=1+1",
        " =A1",
        "@SUM(A1)",
        "-2+3",
        "+cmd|x!A0",
        "\tx",
        "\r=1",
        "＝1",
        "'=1",
        "-5\n=1",
    ]
    unless_id = ["@ann", "-x9_Q", "+44 20 7946"]
    never = ["-5", "+1.5e-3", "-1,234.50", "a=b", "'tis", "007"]
    texts = always + unless_id + never
    columns = dict.fromkeys(["=a.`b", "left_id", "Key"], texts) | {"-1": [-1] * len(texts)}
    frame = table(engine, columns)
    counted = table(engine, columns | {COUNTERS: pa.nulls(len(texts), pa.string())})
    with folder_at(tmp_path, table_format="csv", id_columns=["key"], reads_back=True) as folder:
        assert deliver(folder, "pairs", counted).table.collect()[0].to_pylist() == texts
        deliver(folder, "kept", frame)
        folder.commit({})
    faithful = [frame.columns, *([text, text, text, "-1"] for text in texts)]
    assert csv_rows(tmp_path / "kept") == faithful
    guarded = csv_rows(tmp_path / "pairs")
    assert guarded == [
        ["'=a.`b", "left_id", "Key", "-1"],
        *([f"'{text}"] * 3 + ["-1"] for text in always),
        *([f"'{text}", text, text, "-1"] for text in unless_id),
        *([text] * 3 + ["-1"] for text in never),
    ]
    undo = re.compile(r"^'(?='*([\t\r\n]| *[=+\-@＝＋－＠]))")  # As docs/formats.md has it.
    assert [[undo.sub("", cell) for cell in row] for row in guarded] == faithful


def test_folders_move_file_by_file_where_they_cannot_be_renamed(earlier, tmp_path):
    before = contents(earlier / "pairs")
    Store(fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem()), "out", "").move("pairs", "a/b")
    assert contents(earlier / "a/b") == before
    assert not (earlier / "pairs").exists()


def test_a_put_replaces_a_file_where_a_move_would_not(tmp_path):
    class KeepsTheTarget(fs.SubTreeFileSystem):
        def move(self, source, target):
            assert not (tmp_path / target).exists()
            super().move(source, target)

    store = Store(KeepsTheTarget(str(tmp_path), fs.LocalFileSystem()), "out", "")
    for written in (b"old", b"new"):
        store.put("run.json", written)
        assert list(contents(tmp_path / "out").values()) == [written]


def test_without_a_jvm_a_uri_must_be_one_that_pyarrow_knows():
    with pytest.raises(InputError, match="or a file:, s3a:, gs:, abfss: or hdfs: URI"):
        store_at(object(), "nosuch:///out")


@only_on_spark
def test_files_that_sparks_settings_add_are_replaced_too(engine, spark, tmp_path):
    spark.conf.set("parquet.summary.metadata.level", "ALL")
    try:
        save(tmp_path / "out", ids(engine, 0))
    finally:
        spark.conf.unset("parquet.summary.metadata.level")
    assert (tmp_path / "out/pairs/_common_metadata").exists()
    save(tmp_path / "out", ids(engine, 0, 1), overwrite=True)
    assert not (tmp_path / "out/pairs/_common_metadata").exists()
