import csv
import json
import re
import shutil

import pyarrow.parquet as pq
import pytest
from pyarrow import fs
from pyspark.sql import functions as F

from nearjoin.errors import InputError
from nearjoin.io.readers.reading import read_table
from nearjoin.io.result_folder import ResultFolder
from nearjoin.io.sources import find_source
from nearjoin.io.store import Store
from nearjoin.spark.tables import column


def save(out, frame, **keywords):
    with ResultFolder(str(out), None, **keywords) as folder:
        folder.write("pairs", frame)
        folder.commit({"pairs": 1})


def contents(folder):
    return {p.relative_to(folder): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def csv_rows(folder):
    (part,) = folder.glob("*.csv")
    with part.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, strict=True))


@pytest.fixture(scope="module")
def saved(spark, tmp_path_factory):
    out = tmp_path_factory.mktemp("saved") / "out"
    save(out, spark.range(3))
    return out


@pytest.fixture
def earlier(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "out")


def test_result_appears_at_commit_and_scratch_goes(spark, tmp_path):
    out = tmp_path / "new" / "a [b] 100%"
    with ResultFolder(out.as_uri(), None) as folder:
        kept = folder.keep(spark.range(5).select(F.expr("uuid()").alias("a b.c")))
        folder.write("pairs", kept)
        expected = sorted(kept.collect())
        assert not (out / "pairs").exists()
        folder.commit({"pairs": 5})
    assert sorted(entry.name for entry in out.iterdir()) == ["pairs", "run.json"]
    assert json.loads((out / "run.json").read_text())["pairs"] == 5
    assert sorted(read_table(spark, str(out)).frame.collect()) == expected


def test_run_without_commit_leaves_no_new_folder(spark, tmp_path):
    with ResultFolder(str(tmp_path / "a" / "b"), None) as folder:
        folder.write("pairs", spark.range(1))
    assert contents(tmp_path) == {}


def test_overwrite_only_on_request(spark, earlier):
    with pytest.raises(InputError, match="--overwrite"):
        save(earlier, spark.range(1))
    (earlier / "_nearjoin-staging-killed").mkdir()
    save(earlier, spark.range(7, 8), overwrite=True)
    assert pq.read_table(earlier / "pairs")["id"].to_pylist() == [7]
    assert sorted(entry.name for entry in earlier.iterdir()) == ["pairs", "run.json"]


def test_earlier_result_survives_a_commit_that_fails_half_way(spark, earlier):
    before = contents(earlier)
    with ResultFolder(str(earlier), None, overwrite=True) as folder:
        folder.write("pairs", spark.range(1))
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


def test_empty_results_keep_their_columns(spark, tmp_path):
    empty = spark.range(9).where("false").selectExpr("id as left_id", "0.5d as score")
    save(tmp_path / "p", empty)
    save(tmp_path / "c", empty, table_format="csv")
    assert pq.read_table(tmp_path / "p/pairs").column_names == ["left_id", "score"]
    assert csv_rows(tmp_path / "c/pairs") == [["left_id", "score"]]


def test_csv_keeps_text_and_spells_out_other_types(spark, tmp_path):
    texts = [" a ", 'say "hi"', '"', "a,b", "a\nb", "a\r\nb", "a\rb", "\\", '\\"', "#", "é\t", "\0"]
    frame = spark.range(1, numPartitions=1).select(
        F.explode(F.lit(texts)).alias("a.b"),
        F.array(F.lit("x"), F.lit("y")).alias("list"),
        F.lit(b"\x00\xff").alias("bits"),
        F.lit(None).alias("nothing"),
    )
    save(tmp_path / "out", frame, table_format="csv")
    assert csv_rows(tmp_path / "out/pairs") == [
        ["a.b", "list", "bits", "nothing"],
        *([text, '["x","y"]', "00FF", ""] for text in texts),
    ]


def test_csv_guards_formulas_everywhere_but_in_kept(spark, tmp_path):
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
    frame = spark.range(1, numPartitions=1).select(F.explode(F.lit(texts)).alias("=a.`b"))
    text = column("=a.`b")
    frame = frame.select(text, text.alias("left_id"), text.alias("Key"), F.lit(-1).alias("-1"))
    with ResultFolder(str(tmp_path), None, "csv", id_columns=["key"]) as folder:
        assert folder.write_and_keep("pairs", frame).first()[0] == "=1+1"
        folder.write("kept", frame)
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


def test_without_a_jvm_a_uri_must_be_one_that_pyarrow_knows():
    with pytest.raises(InputError, match="or a file:, s3a:, gs:, abfss: or hdfs: URI"):
        Store.at("nosuch:///out", session=object)


def test_files_that_sparks_settings_add_are_replaced_too(spark, tmp_path):
    spark.conf.set("parquet.summary.metadata.level", "ALL")
    try:
        save(tmp_path / "out", spark.range(1))
    finally:
        spark.conf.unset("parquet.summary.metadata.level")
    assert (tmp_path / "out/pairs/_common_metadata").exists()
    save(tmp_path / "out", spark.range(2), overwrite=True)
    assert not (tmp_path / "out/pairs/_common_metadata").exists()
