"""A table format's folder is read by its log, or refused. It is never read as bare files."""

import datetime as dt
import json
import struct
import sys
import zlib
from base64 import b85encode
from contextlib import nullcontext
from decimal import Decimal
from uuid import UUID, uuid4

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from inputs_support import (
    on_both_engines,
    only_on_spark,
    read,
    rows_in_order,
    slow_on_spark,
    table_of,
)
from nearjoin import InputError
from nearjoin.cli import main
from nearjoin.read.sources import find_source
from spark_support import NEEDS_SPARK_4, settings_of

FIRMS = pa.table(
    {
        "key": [1, 2, 3, 4],
        "name": ["acme tools", "acme tools", "zenith", "orbit"],
        "zip code": ["007", "007", "a/b %+é", None],
    }
)


def rows_of(engine, path):
    return table_of(read(engine, path)).collect().sort_by("key").to_pylist()


def commit(folder, *actions):
    """For what deltalake reads but does not write."""
    number = len(list(folder.glob("_delta_log/*.json")))
    (folder / "_delta_log").mkdir(parents=True, exist_ok=True)
    (folder / f"_delta_log/{number:020}.json").write_text("\n".join(map(json.dumps, actions)))


def paths_in(folder):
    return DeltaTable(folder).get_add_actions()["path"].to_pylist()


def protocol(*features):
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    return {"protocol": {**versions, "readerFeatures": features, "writerFeatures": features}}


def metadata(**types):
    fields = [{"name": n, "type": t, "nullable": True, "metadata": {}} for n, t in types.items()]
    schema = json.dumps({"type": "struct", "fields": fields})
    form = {"format": {"provider": "parquet", "options": {}}, "schemaString": schema}
    return {"metaData": {"id": str(uuid4()), **form, "partitionColumns": [], "configuration": {}}}


def added(file, path=None, **more):
    facts = {"size": file.stat().st_size, "modificationTime": 0, "dataChange": True}
    return {"add": {"path": path or file.name, "partitionValues": {}, **facts, **more}}


def deletion_vector(folder, rows):
    """A file with one roaring bitmap of one array container, as Delta's protocol describes it."""
    roaring = struct.pack(f"<IIHHI{len(rows)}H", 12346, 1, 0, len(rows) - 1, 16, *rows)
    data, name = struct.pack("<IQI", 1681511377, 1, 0) + roaring, uuid4()
    framed = b"\1" + struct.pack(">I", len(data)) + data + struct.pack(">I", zlib.crc32(data))
    (folder / f"deletion_vector_{name}.bin").write_bytes(framed)
    z85 = bytes.maketrans(
        b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~",
        b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#",
    )
    place = {"storageType": "u", "pathOrInlineDv": b85encode(name.bytes).translate(z85).decode()}
    return {**place, "offset": 1, "sizeInBytes": len(data), "cardinality": len(rows)}


@pytest.fixture
def changed(tmp_path):
    """Row 1 is deleted and row 3 renamed, and the files that held them are still there."""
    folder = tmp_path / "lake/firms"
    write_deltalake(folder, FIRMS, partition_by=["zip code"])
    DeltaTable(folder).delete("key = 1")
    DeltaTable(folder).update(new_values={"name": "orbit"}, predicate="key = 3")
    return folder.rename(folder.with_name("firms [new]"))


LIVE = [FIRMS.to_pylist()[1], FIRMS.to_pylist()[2] | {"name": "orbit"}, FIRMS.to_pylist()[3]]


@slow_on_spark
def test_dedup_sees_only_live_rows_and_records_the_version(engine_name, changed, tmp_path, capsys):
    out = tmp_path / "out"
    call = [str(changed), "--on=name", "--threshold=1", "--keep=min:key", f"--out={out}"]
    assert main(["dedup", *call, "--engine", engine_name]) == 0
    assert pq.read_table(out / "kept").sort_by("key").to_pylist() == LIVE[:2]
    facts = json.loads((out / "run.json").read_text())
    assert (facts["rows"], facts["detected"][0]["forms"]) == (
        3,
        [{"format": "Delta", "version": 2}],
    )
    capsys.readouterr()
    assert main(["preview", str(changed), "--engine", engine_name]) == 0
    assert "zenith" not in (shown := capsys.readouterr().out)
    assert "version    2" in shown


@pytest.mark.parametrize(
    ("name", "keys"),
    [("firms*", [2, 3, 4]), ("", [2, 3, 4]), ("firms [new]/zip code=007", [2]), ("*/*=007/*", [2])],
)
@slow_on_spark
def test_a_part_or_a_parent_of_the_folder_gives_live_rows_too(engine, changed, name, keys):
    for stray in ("README.txt", "run.json"):
        (changed / stray).write_text("{}")
    assert rows_of(engine, changed.parent / name) == [row for row in LIVE if row["key"] in keys]


@slow_on_spark
def test_a_link_into_the_folder_gives_live_rows_too(engine, changed, tmp_path):
    (tmp_path / "links").mkdir()
    (tmp_path / "links/one").symlink_to(changed / "zip code=007")
    assert rows_of(engine, tmp_path / "links") == LIVE[:1]


@slow_on_spark
def test_a_later_commit_does_not_change_an_open_table(engine, changed):
    table = read(engine, changed)
    commit(changed, *({"remove": {"path": p, "dataChange": True}} for p in paths_in(changed)))
    assert len(table_of(table).collect()) == 3
    empty = table_of(read(engine, changed))
    assert (empty.columns, len(empty.collect())) == (FIRMS.column_names, 0)


@on_both_engines(["mapping"], [("name",)], [("none",)])
def test_types_partition_values_and_added_columns(engine, tmp_path, mapping):
    first = {
        "key": 1,
        "day": dt.date(2024, 2, 29),
        "at": dt.datetime(2024, 1, 1, 1, 2, 3, tzinfo=dt.UTC),
        "local": dt.datetime(2024, 3, 10, 2, 30),  # No clock in New York showed it.
        "price": Decimal("1.50"),
        "a.b": [{"name": "x", "type": {"in": 1}}],
    }
    options = {"partition_by": ["day", "at", "local", "price"]}
    settings = {"delta.columnMapping.mode": mapping}
    write_deltalake(tmp_path, pa.Table.from_pylist([first]), configuration=settings, **options)
    DeltaTable(tmp_path).create_checkpoint()
    expected = [first]
    if mapping == "none":
        expected = [first | {"more": None}, first | {"key": 2, "more": "new"}]
        more = pa.Table.from_pylist(expected[1:])
        write_deltalake(tmp_path, more, mode="append", schema_mode="merge", **options)
    zone = {"spark.sql.session.timeZone": "America/New_York"}
    with settings_of(engine.spark, zone) if engine.name == "spark" else nullcontext():
        assert rows_of(engine, tmp_path) == expected


def test_deletion_vectors_and_the_numbers_of_the_rows_that_they_leave(engine, tmp_path):
    actions, gone = [], {"a b%": [0, 63, 64, 130], "b": [], "c": [199]}
    for number, (name, rows) in enumerate(gone.items()):
        file, more = tmp_path / f"{name}.parquet", {"stats": '{"numRecords": 200}'}
        pq.write_table(pa.table({"key": range(200 * number, 200 * number + 200)}), file)
        more |= {"deletionVector": deletion_vector(tmp_path, rows)} if rows else {}
        actions.append(added(file, file.as_uri().rpartition("/")[2], **more))
    commit(tmp_path, protocol("deletionVectors"), metadata(key="long"), *actions)
    live = [key for key in range(600) if key not in (0, 63, 64, 130, 599)]
    assert rows_in_order(read(engine, tmp_path)) == [[key] for key in live]

    next(tmp_path.glob("deletion_vector_*")).unlink()
    with pytest.raises(InputError, match="Cannot read the Delta table"):
        find_source(str(tmp_path))


@NEEDS_SPARK_4
@only_on_spark
def test_a_shallow_clone_with_a_widened_column_and_a_variant(engine, spark, tmp_path):
    spark.sql("""SELECT 1 key, parse_json('{"a": 2}') v""").write.parquet(str(tmp_path / "files"))
    (file,) = tmp_path.glob("files/*.parquet")
    features = protocol("typeWidening", "variantType")
    commit(tmp_path / "t", features, metadata(key="long", v="variant"), added(file, file.as_uri()))
    frame = read(engine, tmp_path / "t").frame
    assert frame.dtypes == [("key", "bigint"), ("v", "variant")]
    assert tuple(frame.selectExpr("key", "to_json(v)").first()) == (1, '{"a":2}')


@slow_on_spark
def test_a_shallow_clone_with_a_widened_column(engine, tmp_path):
    pq.write_table(pa.table({"key": pa.array([1], pa.int32())}), file := tmp_path / "a.parquet")
    commit(
        tmp_path / "t", protocol("typeWidening"), metadata(key="long"), added(file, file.as_uri())
    )
    rows = table_of(read(engine, tmp_path / "t")).collect()
    assert (rows["key"].type, rows["key"].to_pylist()) == (pa.int64(), [1])


def test_without_the_library_the_refusal_names_it(changed, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match="pip install 'deltalake"):
        find_source(str(changed))


@pytest.mark.parametrize("feature", ["variantShredding", "someLaterFeature"])
def test_a_feature_that_cannot_be_read_is_named(changed, feature):
    commit(changed, protocol(feature))
    with pytest.raises(InputError, match=f"{feature}.* format:delta:"):
        find_source(str(changed))


def test_a_damaged_log_and_a_missing_file_are_refused(engine, changed):
    for file in changed.glob("*=007/*.parquet"):
        file.unlink()
    with pytest.raises(InputError, match=r"does not exist|Cannot read .*=007.* Check the path"):
        read(engine, changed)
    (changed / f"_delta_log/{1:020}.json").write_text("{half")
    with pytest.raises(InputError, match="Cannot read the Delta table"):
        find_source(str(changed))
    for file in changed.glob("_delta_log/*"):
        file.unlink()
    with pytest.raises(InputError, match="Cannot read the Delta table"):
        find_source(str(changed))


def test_a_folder_with_no_live_file_or_with_more_than_the_table_is_refused(changed):
    (changed / "copy").mkdir()
    pq.write_table(FIRMS, changed / "copy/a.parquet")
    with pytest.raises(InputError, match="none of its files holds live rows"):
        find_source(str(changed / "copy"))
    pq.write_table(FIRMS, changed.parent / "other.parquet")
    with pytest.raises(InputError, match="and other files or tables"):
        find_source(str(changed.parent))


def test_one_file_and_a_folder_of_text_are_read_as_they_are(changed):
    (changed / "notes").mkdir()
    (changed / "notes/a.csv").write_text("name\na\n")
    assert find_source(str(changed / "notes")).files == (changed / "notes/a.csv",)
    for file in changed.glob("*/*.parquet"):
        assert find_source(str(file)).files == (file,)


MARKS = {
    "Iceberg": f"metadata/00001-{UUID(int=1)}.metadata.json",
    "Hudi": ".hoodie/hoodie.properties",
    "Paimon": "snapshot/snapshot-1",
    "Delta": f"_delta_log/{0:020}.json",
}


def marked(folder, name):
    for file in (folder / MARKS[name], folder / "data/day=1/a.parquet"):
        file.parent.mkdir(parents=True)
        pq.write_table(FIRMS, file)


@pytest.mark.parametrize("name", ["Iceberg", "Hudi", "Paimon"])
@pytest.mark.parametrize("part", ["", "t", "t/data", "t/data/*/*.parquet"])
def test_other_table_formats_are_refused_by_name(tmp_path, name, part):
    marked(tmp_path / "t", name)
    with pytest.raises(InputError, match=f"the {name} table {tmp_path}/t,"):
        find_source(str(tmp_path / part))


def test_files_that_only_resemble_a_log_mark_nothing(tmp_path):
    names = ("metadata/firms.metadata.json", "snapshot/snapshot-2024-01-01.csv", "t/a.parquet")
    for file in map(tmp_path.joinpath, names):
        file.parent.mkdir()
        pq.write_table(FIRMS, file)
    assert find_source(str(tmp_path / "t")).files == (tmp_path / "t/a.parquet",)


@pytest.mark.parametrize("name", MARKS)
@only_on_spark
def test_at_a_uri_too(engine, lake, tmp_path, name):
    """deltalake has no viewfs:, so there a Delta table is refused as well."""
    marked(tmp_path / "t", name)
    for part in ("", "/t", "/t/data/*"):
        with pytest.raises(InputError, match=f"the {name} table {lake}/t[,:]"):
            read(engine, lake + part)
    assert rows_of(engine, f"{lake}/t/data/day=1/a.parquet") == FIRMS.to_pylist()


@only_on_spark
def test_a_pattern_of_any_depth_at_a_uri_is_pointed_out(engine, lake, tmp_path, caplog):
    (tmp_path / "a").mkdir()
    pq.write_table(FIRMS, tmp_path / "a/b.parquet")
    assert len(rows_of(engine, f"{lake}/**/*.parquet")) == len(FIRMS)
    assert ["takes ** for one name" in message for message in caplog.messages] == [True]


@only_on_spark
def test_a_stream_is_read_by_its_log_and_a_part_of_one_with_a_warning(
    engine, spark, tmp_path, caplog
):
    (tmp_path / "in").mkdir()
    pq.write_table(FIRMS, tmp_path / "in/a.parquet")
    rows = spark.readStream.schema("key long").parquet(str(tmp_path / "in"))
    writer = rows.writeStream.option("checkpointLocation", str(tmp_path / "progress"))
    writer.trigger(availableNow=True).start(str(tmp_path / "out")).awaitTermination()
    pq.write_table(FIRMS.select(["key"]), tmp_path / "out/uncommitted.parquet")
    assert (len(rows_of(engine, tmp_path / "out")), caplog.text) == (len(FIRMS), "")
    find_source(str(tmp_path / "out/*.parquet"))
    assert "never committed" in caplog.text
