import datetime as dt
import json
import shutil
from contextlib import nullcontext
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import nearjoin
from inputs_support import on_both_engines, only_on_spark, slow_on_spark
from nearjoin.cli import main
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.spark.compatibility import from_arrow, to_arrow
from nearjoin.jobs import batches
from nearjoin.state import folder as state_folder
from nearjoin.state.folder import StateFolder
from nearjoin.state.manifest_log import ManifestLog

# Written by format version 1 from FIXTURE_BATCHES. It must open in every later version.
FIXTURE = Path(__file__).parent / "state-v1"
FIXTURE_BATCHES = [
    [(5, "amber quill"), (6, "Amber  Quill"), (7, "green lamps"), (8, None)],
    [(1, "lantern bay"), (2, "quill green"), (9, "lamps green")],
]
FIXTURE_OPTIONS = {"on": "text", "tokens": "word:1", "threshold": 0.3}
TYPES = {"id": pa.int32(), "text": pa.string()}


def frame_of(engine, rows):
    return from_arrow(engine.spark, rows) if engine.name == "spark" else rows


def rows_of(frame):
    table = frame if isinstance(frame, pa.Table) else to_arrow(frame)
    return sorted(tuple(row.values()) for row in table.to_pylist())


def run(engine, folder, rows, schema=TYPES, **keywords):
    table = pa.table(list(map(list, zip(*rows, strict=True))), schema=pa.schema(schema))
    result = nearjoin.dedup(
        frame_of(engine, table), state=str(folder), **FIXTURE_OPTIONS | keywords
    )
    assert result.run["engine"] == engine.name
    return list(map(rows_of, (result.kept.select(["id"]), result.clusters, result.merges)))


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(FIXTURE, tmp_path / "state"))


def test_a_state_of_version_1_goes_on_and_a_bridge_merges_into_the_older_cluster(engine, stored):
    batch = [(0, "bay lamps"), (3, "new thing"), (9, "lamps green")]
    first = run(engine, stored, batch)
    assert first == [[(3,)], [(0, 5, 5), (3, 3, 3), (9, 5, 5)], [(1, 5)]]

    before = files_of(stored)
    assert run(engine, stored, batch[::-1]) == first
    again = run(engine, stored, FIXTURE_BATCHES[1])
    assert again == [[(1,)], [(1, 1, 1), (2, 5, 5), (9, 5, 5)], [(7, 5)]]
    assert files_of(stored) == before


DAY = dt.datetime(2024, 2, 29, 1, 2, 3, 4, dt.UTC)
WORDS = ["a b", "c d", "b a", "d c"]
VECTORS = [[1.0, 0.0], [0.0, 1.0], [2.0, 0.0], [0.0, 2.0]]
NUMBERS = [1, 2, 3, 4]


@only_on_spark
@pytest.mark.parametrize(
    ("ids", "values", "keywords"),
    [
        (NUMBERS, WORDS, {}),
        # A batch with such ids stays on the executors, as a large one does.
        ([DAY + dt.timedelta(n) for n in NUMBERS], VECTORS, {"tokens": None, "measure": "cosine"}),
        pytest.param(
            list("azé字"),
            [text.split() for text in WORDS],
            {"tokens": None},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            [Decimal(n) / 4 for n in NUMBERS],
            [b"\x0f", b"\xf0"] * 2,
            {"tokens": None},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_state_goes_on_with_the_other_engine(engine, tmp_path, ids, values, keywords):
    """The first batch is local and the second on Spark. Each is then repeated on the other."""
    local, rows = LocalEngine(), list(zip(ids, values, strict=True))
    keywords = keywords | {"schema": {"id": pa.array(ids).type, "text": pa.array(values).type}}
    first = run(local, tmp_path, rows[:1], **keywords)
    second = run(engine, tmp_path, rows[1:3], **keywords)
    assert second == [[(ids[1],)], [(ids[1],) * 3, (ids[2], ids[0], ids[0])], []]

    before = files_of(tmp_path)
    assert run(engine, tmp_path, rows[:1], **keywords) == first
    assert run(local, tmp_path, rows[1:3], **keywords) == second
    assert files_of(tmp_path) == before
    assert run(local, tmp_path, rows[3:], **keywords) == [[], [(ids[3], ids[1], ids[1])], []]


@slow_on_spark
def test_a_later_batch_counts_tokens_that_were_never_seen(engine, tmp_path):
    keywords = {"schema": TYPES | {"text": pa.list_(pa.string())}, "tokens": None, "threshold": 0.2}
    run(engine, tmp_path, [(1, ["a"]), (2, ["f"])], **keywords)
    assert run(engine, tmp_path, [(3, list("abcde")), (4, list("fghijk"))], **keywords)[0] == [(4,)]


@slow_on_spark
def test_vectors_are_remembered_and_must_keep_their_length(engine, tmp_path):
    keywords = {
        "schema": TYPES | {"text": pa.list_(pa.float32())},
        "tokens": None,
        "threshold": 0.99,
        "measure": "cosine",
    }
    run(engine, tmp_path, [(1, [1.0, 0.0])], **keywords)
    assert run(engine, tmp_path, [(2, [5.0, 0.1]), (3, [0.0, 1.0])], **keywords)[0] == [(3,)]
    with pytest.raises(nearjoin.InputError, match=r"has lengths \[2\], but the table has \[3\]"):
        run(engine, tmp_path, [(4, [1.0, 0.0, 0.0])], **keywords)


@on_both_engines(
    ("keywords", "message"),
    [({}, "other contents than .* for 1 of its ids, such as 7")],
    [
        ({"threshold": 0.5}, "made with threshold = 0.3, but this run has 0.5"),
        ({"tokens": None}, "made with tokens = 'word:1'"),
        ({"measure": "tfidf"}, "weights change"),
        ({"cluster": "direct"}, "--cluster direct"),
        ({"schema": TYPES | {"id": pa.int64()}}, "has ids int, but the table has bigint"),
        (
            {"schema": {"key": pa.int32(), "text": pa.string()}},
            "needs ids that are unique over all batches",
        ),
    ],
)
def test_a_batch_that_does_not_fit_is_refused_and_changes_nothing(
    engine, stored, keywords, message
):
    before = files_of(stored)
    with pytest.raises(nearjoin.InputError, match=message):
        run(engine, stored, [(7, "other words")], **keywords)
    assert files_of(stored) == before


@slow_on_spark
def test_the_second_of_two_writers_is_refused_before_its_work(engine, stored, monkeypatch):
    add, refusals = StateFolder.add, []

    def after_a_rival(*arguments):
        monkeypatch.setattr(batches, "prepare", None)  # The rival must not get this far.
        with pytest.raises(nearjoin.InputError, match="Another run is writing") as refusal:
            run(engine, stored, [(20, "rival rows")])
        refusals.append(refusal)
        return add(*arguments)

    monkeypatch.setattr(StateFolder, "add", after_a_rival)
    assert run(engine, stored, [(21, "rival rows")])[1] == [(21, 21, 21)]
    assert len(refusals) == 1


@slow_on_spark
def test_of_two_writers_that_no_lock_parted_the_first_to_commit_wins(engine, stored, monkeypatch):
    monkeypatch.setattr(state_folder, "claimed", lambda *_: nullcontext())
    decide = ManifestLog.decide

    def after_a_rival(log, number, manifest):
        monkeypatch.setattr(ManifestLog, "decide", decide)
        run(engine, stored, [(20, "rival rows")])
        return decide(log, number, manifest)

    monkeypatch.setattr(ManifestLog, "decide", after_a_rival)
    with pytest.raises(nearjoin.InputError, match="Another run wrote"):
        run(engine, stored, [(21, "rival rows")])
    assert run(engine, stored, [(21, "rival rows")])[1] == [(21, 20, 20)]
    assert len(list((stored / "rows").iterdir())) == 4


def dedup_command(folder, *more, first_id=1):
    batch = folder.parent / "batch.jsonl"
    rows = enumerate(["a b", "b a"], first_id)
    batch.write_text("".join(json.dumps({"id": row, "text": text}) + "\n" for row, text in rows))
    options = ["--on", "text", "--tokens", "word:1", "--threshold", "0.3"]
    return main(["dedup", str(batch), *options, "--state", str(folder), *map(str, more)])


@slow_on_spark
def test_the_command_writes_the_result_and_the_state(engine_name, tmp_path):
    assert (
        dedup_command(tmp_path / "state", "--out", tmp_path / "out", "--engine", engine_name) == 0
    )
    assert pq.read_table(tmp_path / "out/kept").to_pylist() == [{"id": 1, "text": "a b"}]
    assert json.loads((tmp_path / "out/run.json").read_text())["batch"] == 1
    assert pq.read_table(tmp_path / "state/rows").num_rows == 2


def test_the_command_claims_its_state_once(tmp_path, monkeypatch):
    claimed, claims = state_folder.claimed, []
    monkeypatch.setattr(state_folder, "claimed", lambda *a: claims.append(a) or claimed(*a))
    assert dedup_command(tmp_path / "state") == 0
    assert len(claims) == 1


def test_a_run_that_fails_leaves_no_new_folder_above_its_state_and_result(tmp_path):
    (tmp_path / "a.csv").write_text("id,text\n1,owl\n")
    places = [f"--state={tmp_path}/new/state", f"--out={tmp_path}/new/out"]
    assert main(["dedup", f"{tmp_path}/a.csv", "--on=missing", "--threshold=1", *places]) == 2
    assert not (tmp_path / "new").exists()


def test_a_folder_that_is_named_like_a_table_still_opens(stored, monkeypatch):
    monkeypatch.chdir(stored.parent)
    stored.rename("table:a.b")
    assert run(LocalEngine(), "table:a.b", [(30, "amber quill")])[1] == [(30, 5, 5)]


def test_unusable_states_are_refused_before_an_engine_starts(stored, capsys):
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


@on_both_engines(["way"], [([],)], [(["--filter", "prefix"],)])
def test_a_damaged_value_is_reported_and_not_compared(engine_name, tmp_path, capsys, way):
    """By default a batch this small is a prefilter for the stored rows. Else they are shuffled."""
    folder, way = tmp_path / "state", [*way, "--engine", engine_name]
    assert dedup_command(folder, *way[-2:]) == 0
    (file,) = folder.glob("rows/*/*.parquet")
    values = pq.read_metadata(file).row_group(0).column(3)
    contents = bytearray(file.read_bytes())
    # The second value is stored as a copy of the first, so this is in the first.
    contents[values.data_page_offset + values.total_compressed_size - 8] ^= 1
    file.write_bytes(contents)
    assert dedup_command(folder, *way, first_id=3) == 2
    assert f"{file} is corrupt." in capsys.readouterr().err


def test_a_state_that_cannot_be_written_is_refused_before_an_engine_starts(tmp_path, capsys):
    (tmp_path / "file").touch()
    options = ["--on", "text", "--threshold", "0.3", "--state", str(tmp_path / "file/state")]
    assert main(["dedup", str(next(FIXTURE.glob("rows/*"))), *options]) == 2
    assert "Cannot write to --state" in capsys.readouterr().err
