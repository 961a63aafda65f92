import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import nearjoin
from nearjoin.cli import main
from nearjoin.io.manifest_log import ManifestLog

# Written by format version 1 from FIXTURE_BATCHES. It must open in every later version.
FIXTURE = Path(__file__).parent / "state-v1"
FIXTURE_BATCHES = [
    [(5, "amber quill"), (6, "Amber  Quill"), (7, "green lamps"), (8, None)],
    [(1, "lantern bay"), (2, "quill green"), (9, "lamps green")],
]
FIXTURE_OPTIONS = {"on": "text", "tokens": "word:1", "threshold": 0.3}


def run(spark, folder, rows, schema="id int, text string", **keywords):
    frame = spark.createDataFrame(rows, schema)
    result = nearjoin.dedup(frame, state=str(folder), **{**FIXTURE_OPTIONS, **keywords})
    tables = (result.kept.select("id"), result.clusters, result.merges)
    return [sorted(map(tuple, table.collect())) for table in tables]


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(FIXTURE, tmp_path / "state"))


def test_a_state_of_version_1_goes_on_and_a_bridge_merges_into_the_older_cluster(spark, stored):
    batch = [(0, "bay lamps"), (3, "new thing"), (9, "lamps green")]
    first = run(spark, stored, batch)
    assert first == [[(3,)], [(0, 5, 5), (3, 3, 3), (9, 5, 5)], [(1, 5)]]

    before = files_of(stored)
    assert run(spark, stored, batch[::-1]) == first
    again = run(spark, stored, FIXTURE_BATCHES[1])
    assert again == [[(1,)], [(1, 1, 1), (2, 5, 5), (9, 5, 5)], [(7, 5)]]
    assert files_of(stored) == before


def test_a_later_batch_counts_tokens_that_were_never_seen(spark, tmp_path):
    keywords = {"schema": "id int, text array<string>", "tokens": None, "threshold": 0.2}
    run(spark, tmp_path, [(1, ["a"]), (2, ["f"])], **keywords)
    assert run(spark, tmp_path, [(3, list("abcde")), (4, list("fghijk"))], **keywords)[0] == [(4,)]


def test_vectors_are_remembered_and_must_keep_their_length(spark, tmp_path):
    keywords = {
        "schema": "id int, text array<float>",
        "tokens": None,
        "threshold": 0.99,
        "measure": "cosine",
    }
    run(spark, tmp_path, [(1, [1.0, 0.0])], **keywords)
    assert run(spark, tmp_path, [(2, [5.0, 0.1]), (3, [0.0, 1.0])], **keywords)[0] == [(3,)]
    with pytest.raises(nearjoin.InputError, match=r"has lengths \[2\], but the table has \[3\]"):
        run(spark, tmp_path, [(4, [1.0, 0.0, 0.0])], **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"threshold": 0.5}, "made with threshold = 0.3, but this run has 0.5"),
        ({"tokens": None}, "made with tokens = 'word:1'"),
        ({"measure": "tfidf"}, "weights change"),
        ({"cluster": "direct"}, "--cluster direct"),
        ({"schema": "id long, text string"}, "has ids int, but the table has bigint"),
        ({"schema": "key int, text string"}, "needs ids that are unique over all batches"),
        ({}, "other contents than .* for 1 of its ids, such as 7"),
    ],
)
def test_a_batch_that_does_not_fit_is_refused_and_changes_nothing(spark, stored, keywords, message):
    before = files_of(stored)
    with pytest.raises(nearjoin.InputError, match=message):
        run(spark, stored, [(7, "other words")], **keywords)
    assert files_of(stored) == before


def test_the_second_of_two_writers_is_refused(spark, stored, monkeypatch):
    decide = ManifestLog.decide

    def after_a_rival(log, number, manifest):
        monkeypatch.setattr(ManifestLog, "decide", decide)
        run(spark, stored, [(20, "rival rows")])
        return decide(log, number, manifest)

    monkeypatch.setattr(ManifestLog, "decide", after_a_rival)
    with pytest.raises(nearjoin.InputError, match="Another run wrote"):
        run(spark, stored, [(21, "rival rows")])
    assert run(spark, stored, [(21, "rival rows")])[1] == [(21, 20, 20)]
    assert len(list((stored / "rows").iterdir())) == 4


def dedup_command(folder, *more, first_id=1):
    batch = folder.parent / "batch.jsonl"
    rows = enumerate(["a b", "b a"], first_id)
    batch.write_text("".join(json.dumps({"id": row, "text": text}) + "\n" for row, text in rows))
    options = ["--on", "text", "--tokens", "word:1", "--threshold", "0.3"]
    return main(["dedup", str(batch), *options, "--state", str(folder), *map(str, more)])


@pytest.mark.usefixtures("spark")
def test_the_command_writes_the_result_and_the_state(tmp_path):
    assert dedup_command(tmp_path / "state", "--out", tmp_path / "out") == 0
    assert pq.read_table(tmp_path / "out/kept").to_pylist() == [{"id": 1, "text": "a b"}]
    assert json.loads((tmp_path / "out/run.json").read_text())["batch"] == 1
    assert pq.read_table(tmp_path / "state/rows").num_rows == 2


def test_unusable_states_are_refused_before_spark_starts(stored, capsys):
    manifest = stored / "manifests/0000000002.json"
    assert dedup_command(stored, "--out", stored / "out") == 2
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 2'))
    assert dedup_command(stored) == 2
    manifest.write_text("{")
    assert dedup_command(stored) == 2
    shutil.rmtree(stored / "manifests")
    assert dedup_command(stored) == 2
    causes = ["overlaps --out", "has format version 2", "is damaged", "but no manifest"]
    lines = capsys.readouterr().err.splitlines()
    assert all(cause in line for cause, line in zip(causes, lines, strict=True))


@pytest.mark.usefixtures("spark")
@pytest.mark.parametrize("way", [[], ["--filter", "prefix"]], ids=["sifted", "shuffled"])
def test_a_damaged_value_is_reported_and_not_compared(tmp_path, capsys, way):
    folder = tmp_path / "state"
    assert dedup_command(folder) == 0
    (file,) = folder.glob("rows/*/*.parquet")
    values = pq.read_metadata(file).row_group(0).column(3)
    contents = bytearray(file.read_bytes())
    # The second value is stored as a copy of the first, so this is in the first.
    contents[values.data_page_offset + values.total_compressed_size - 8] ^= 1
    file.write_bytes(contents)
    assert dedup_command(folder, *way, first_id=3) == 2
    assert f"{file} is corrupt." in capsys.readouterr().err


def test_a_state_that_cannot_be_written_is_refused_before_spark_starts(tmp_path, capsys):
    (tmp_path / "file").touch()
    options = ["--on", "text", "--threshold", "0.3", "--state", str(tmp_path / "file/state")]
    assert main(["dedup", str(next(FIXTURE.glob("rows/*"))), *options]) == 2
    assert "Cannot write to --state" in capsys.readouterr().err
