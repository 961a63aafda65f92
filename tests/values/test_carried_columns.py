"""Dedup of a table without duplicates is the identity."""

import datetime as dt
import json
import random
from decimal import Decimal
from uuid import UUID

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal
from pyarrow import feather

from commands import kept, read_parquet, read_rows, refusal, run
from inputs_support import on_both_engines, only_on_spark, slow_on_spark
from nearjoin.read.parquet_files import open_in_bare_types
from nearjoin.read.plain_types import travels_as_text
from random_tables import LEAVES, exact_values, random_column, random_type
from spark_support import settings_of

ROWS = 40
NAMES = [f"name {n:03}" for n in range(ROWS)]


def random_table(seed, kinds=None):
    draw = random.Random(seed)
    kinds = kinds or [*LEAVES, *(random_type(draw, 3) for _ in range(25))]
    columns = {f"c.{n}": random_column(draw, kind, ROWS) for n, kind in enumerate(kinds)}
    return pa.table({"name": NAMES, **columns})


def contents_of(path):
    """The Arrow schema, and the values in Parquet's own types, as pyarrow fails on null lists."""
    files = sorted(path.glob("*.parquet")) if path.is_dir() else [path]
    (schema,) = {pq.read_schema(file).remove_metadata() for file in files}
    rows = pa.concat_tables(open_in_bare_types(pa.OSFile(str(file))).read() for file in files)
    order = sorted(range(len(rows)), key=rows["name"].to_pylist().__getitem__)
    columns = map(exact_values, rows.columns)
    return {
        str(f): [values[row] for row in order] for f, values in zip(schema, columns, strict=True)
    }


@on_both_engines(["seed"], [(0,)], [(seed,) for seed in range(1, 12)])
def test_every_type_comes_back_with_its_values(engine_name, tmp_path, seed):
    pq.write_table(random_table(seed), path := tmp_path / "a.parquet")
    assert contents_of(kept(engine_name, path)) == contents_of(path)


@only_on_spark
def test_so_do_those_that_spark_reads_as_others(engine_name, tmp_path):
    kinds = [kind for kind in LEAVES if not travels_as_text(kind) and kind != pa.float16()]
    kinds += [pa.list_(pa.uint8(), 2), pa.map_(pa.string(), pa.duration("s"))]
    pq.write_table(random_table(0, kinds), path := tmp_path / "a.parquet")
    assert contents_of(kept(engine_name, path)) == contents_of(path)


@only_on_spark
def test_distant_years_are_not_written_in_sparks_old_form(engine_name, spark, tmp_path):
    given = random_table(0, [pa.timestamp("us", "UTC")])
    pq.write_table(given, path := tmp_path / "a.parquet")
    with settings_of(spark, {"spark.sql.parquet.outputTimestampType": "INT96"}):
        assert contents_of(kept(engine_name, path)) == contents_of(path)


@only_on_spark
@pytest.mark.parametrize(
    "kinds", [[pa.uuid()], pytest.param([pa.duration("s")], marks=pytest.mark.slow)]
)
def test_at_a_uri_too(engine_name, lake, tmp_path, kinds):
    pq.write_table(random_table(0, kinds), tmp_path / "a.parquet")
    run(engine_name, "dedup", f"{lake}/out", f"{lake}/a.parquet", "--on=name", "--threshold=1")
    assert contents_of(tmp_path / "out/kept") == contents_of(tmp_path / "a.parquet")


@slow_on_spark
@pytest.mark.parametrize("form", ["file", "stream"])
def test_feather_too(engine_name, tmp_path, form):
    given, path = random_table(20), tmp_path / "A.FEATHER"
    pq.write_table(given, tmp_path / "a.parquet")
    if form == "file":
        feather.write_feather(given, path, chunksize=7)
    else:
        with pa.ipc.new_stream(path, given.schema) as stream:
            stream.write_table(given, 7)
    assert contents_of(kept(engine_name, path)) == contents_of(tmp_path / "a.parquet")


@slow_on_spark
def test_pandas_reads_back_what_it_wrote(engine_name, tmp_path):
    frame = pd.DataFrame(
        {
            "name": ["owl", "fox", "elk"],
            "at": pd.to_datetime(["2024-01-31 01:02:03.000000004", None, "1700-01-01 00:00:00.0"]),
            "local": pd.date_range("2024-03-30", periods=3, tz="Europe/Berlin"),
            "wait": pd.to_timedelta([1, None, 3], "D"),
            "long": pd.array([2**53 + 1, None, 0], "Int64"),
            "size": pd.Categorical(["S", "L", None], ["S", "M", "L"], ordered=True),
            "month": pd.period_range("2024-01", periods=3, freq="M"),
            "span": pd.interval_range(0, 3),
            "nothing": None,
        },
        pd.Index(["c", "a", "b"], name="key"),
    )
    frame.to_parquet(path := tmp_path / "a.parquet")
    found = pd.read_parquet(kept(engine_name, path))
    pd.testing.assert_frame_equal(found.sort_index(), frame.sort_index())


@slow_on_spark
def test_polars_reads_back_what_it_wrote(engine_name, tmp_path):
    frame = pl.DataFrame(
        {
            "name": ["elk", "fox"],
            "size": pl.Series(["S", None], dtype=pl.Enum(["S", "M", "L"])),
            "kind": pl.Series(["x", "y"], dtype=pl.Categorical),
            "opens": [dt.time(1, 2, 3, 4), None],
            "pair": pl.Series([[1, 2], None], dtype=pl.Array(pl.UInt8, 2)),
            "nested": [{"waits": [dt.timedelta(1)]}, None],
        }
    )
    frame.write_parquet(path := tmp_path / "a.parquet")
    assert_frame_equal(pl.read_parquet(kept(engine_name, path) / "*.parquet").sort("name"), frame)


@slow_on_spark
@pytest.mark.parametrize("form", ["parquet", "csv", "json"])
def test_feather_of_polars_comes_back_in_all_its_types(engine_name, tmp_path, form):
    leaves = [
        *((kind, 7) for kind in (pl.Int8, pl.UInt8, pl.Int64, pl.UInt64, pl.Float32, pl.Float64)),
        *((kind, "S") for kind in (pl.String, pl.Categorical, pl.Enum(["L", "M", "S"]))),
        (pl.Binary, b"more than twelve bytes"),
        (pl.Boolean, True),
        (pl.Decimal(20, 2), Decimal("1.50")),
        (pl.Date, dt.date(2024, 1, 31)),
        (pl.Time, dt.time(1, 2, 3, 4)),
        (pl.Datetime("ns", "Asia/Tokyo"), dt.datetime(2024, 1, 31, tzinfo=dt.UTC)),
        (pl.Datetime("ms"), dt.datetime(2024, 1, 31)),
        (pl.Duration("us"), dt.timedelta(1)),
        (pl.Null, None),
    ]
    columns = {}
    for kind, value in leaves:
        for nested, cell in [
            (kind, value),
            (pl.List(kind), [value, None]),
            (pl.Array(kind, 2), [None, value]),
            (pl.Struct({"a": kind, "b": pl.List(kind)}), {"a": value, "b": [value]}),
        ]:
            columns[str(nested)] = pl.Series([cell, None, cell], dtype=nested)
    # Parquet's writer cuts a column after 1,024 values.
    frame = pl.concat([pl.DataFrame(columns)] * 400).rechunk()
    frame = frame.with_columns(name=pl.Series(f"{n:04}" for n in range(len(frame))))
    frame.write_ipc(path := tmp_path / "a.arrow")
    options = ["--tokens=word:1", f"--format={form}"]
    if form == "parquet":
        found = pl.read_parquet(kept(engine_name, path, *options) / "*.parquet")
        assert_frame_equal(found.sort("name"), frame)
    else:
        first, *_ = read_rows(kept(engine_name, path, *options), by="name")
        assert first["Categorical"] == "S"
        assert first["List(Categorical)"] == ('["S",null]' if form == "csv" else ["S", None])


def test_categories_that_are_not_text_come_back_as_their_values(tmp_path):
    frame = pd.DataFrame({"name": ["elk", "fox"], "n": pd.Categorical([3, 1])})
    frame.to_feather(path := tmp_path / "a.feather")
    assert read_parquet(kept("local", path)).sort_by("name")["n"] == pa.chunked_array([[3, 1]])


@slow_on_spark
@pytest.mark.parametrize("field_ids", [None, "auto"])
def test_duckdb_reads_back_what_it_wrote(engine_name, tmp_path, field_ids):
    query = """
        select 'owl' as name, uuid() as key, time '24:00:00' as closes,
        'infinity'::timestamp as until,
        '{"a": 1}'::json as doc, map {1: [timestamp_ns '2024-01-31 01:02:03.000000004']} as nested,
        18446744073709551615::ubigint as big, null as nothing,
        interval '1 month 2 days 3 seconds' as waits, timetz '10:00:00+02' as opens,
        {'waits': [interval 1 day, null], 'closes': time '10:00', 'key': 'twelve bytes'::blob,
         'opens': map {1: timetz '10:00:00+02'}} as "{long}"
    """
    with duckdb.connect() as database:
        rows = database.sql(query.replace("{long}", "ä" * 100))
        rows.write_parquet(str(path := tmp_path / "a.parquet"), field_ids=field_ids)
        given, found = (
            database.sql(f"select typeof(t), t::text from '{files}' t").fetchall()
            for files in (path, kept(engine_name, path) / "*.parquet")
        )
    assert found == given


@slow_on_spark
@pytest.mark.parametrize("beside", [pl.List(pl.UInt8), pl.Array(pl.UInt8, 1)])
def test_integers_of_128_bits(engine_name, tmp_path, beside):
    frame = pl.DataFrame(
        {
            "name": ["elk", "fox", "owl"],
            "id": pl.Series([-(2**127), -5, 2**127 - 1], dtype=pl.Int128),
            "hash": pl.Series([2**128 - 1, None, 7], dtype=pl.UInt128),
            "size": pl.Series(["S", None, "L"], dtype=pl.Enum(["S", "M", "L"])),
            "one": pl.Series([[1], None, [2]], dtype=beside),
            "many": pl.Series([[-(2**127), None], None, []], dtype=pl.List(pl.Int128)),
            "in": pl.Series(
                [{"a": b"sixteen bytes.."}, None, {"b": [2**128 - 1]}],
                dtype=pl.Struct({"a": pl.Binary, "b": pl.Array(pl.UInt128, 1)}),
            ),
        }
    )
    frame.write_parquet(path := tmp_path / "a.parquet")
    folder = kept(engine_name, path, "--report")
    assert_frame_equal(pl.read_parquet(folder / "*.parquet").sort("name"), frame)
    ids = pl.read_parquet(folder.with_name("clusters") / "*.parquet", columns=["id"])
    assert_frame_equal(ids.sort("id"), frame.select("id"))
    rows = read_rows(kept(engine_name, path, "--format=csv"), by="name")
    assert [int(row["id"]) for row in rows] == frame["id"].to_list()
    assert [row["hash"] for row in rows] == [str(2**128 - 1), "", "7"]


def test_a_field_id_is_not_taken_for_the_mark_of_a_time(tmp_path):
    """In the footer, both are the byte 0x7c."""
    opens = pa.field("opens", pa.time64("us"), metadata={"PARQUET:field_id": "62"})
    given = pa.table([["owl"], [dt.time(10)]], pa.schema([("name", pa.string()), opens]))
    pq.write_table(given, path := tmp_path / "a.parquet")
    assert read_parquet(kept("local", path)).equals(given)


def test_a_carried_field_of_a_struct_keeps_its_annotation(tmp_path):
    query = "select 'owl' as name, {'key': [1], 'waits': interval 1 day} as s from range(2)"
    with duckdb.connect() as database:
        database.sql(query).write_parquet(str(path := tmp_path / "a.parquet"))
        options = ["--on=name", "--threshold=1", "--carry=s.waits"]
        pairs = run("local", "join", tmp_path / "out", path, *options) / "pairs/*.parquet"
        found = database.sql(f"""select "left_s.waits" from '{pairs}'""").fetchall()
    assert found == [(dt.timedelta(1),)]


def test_integers_of_128_bits_of_both_signs(tmp_path):
    (folder := tmp_path / "t").mkdir()
    for name, value, kind in (("elk", -1, pl.Int128), ("fox", 2**128 - 1, pl.UInt128)):
        frame = pl.DataFrame({"name": [name], "n": pl.Series([value], dtype=kind)})
        frame.write_parquet(folder / f"{name}.parquet")
    assert [row["n"] for row in read_rows(kept("local", folder), by="name")] == [-1, 2**128 - 1]


@slow_on_spark
@pytest.mark.parametrize(
    ("unit", "ticks"), [("ns", 1706662923000000004), ("us", 253402214400000001)]
)
def test_old_times_keep_their_digits_and_their_years(engine_name, tmp_path, unit, ticks):
    at = pa.array([ticks], pa.timestamp(unit, "UTC"))
    given = pa.table({"name": ["owl"], "at": at, "in": pa.StructArray.from_arrays([at], ["at"])})
    pq.write_table(given, path := tmp_path / "a.parquet", use_deprecated_int96_timestamps=True)
    assert read_parquet(kept(engine_name, path)).equals(given)


def test_ids_and_carried_columns_keep_their_types(engine_name, tmp_path):
    keys = pa.array([UUID(int=n << 120).bytes for n in (200, 3)], pa.uuid())
    at = pa.array([1, 2], pa.timestamp("ns", "Asia/Tokyo"))
    given = pa.table({"id": keys, "name": ["owl"] * 2, "at": at, "wait": [dt.timedelta(1), None]})
    pq.write_table(given, path := tmp_path / "a.parquet")
    call = [path, "--on=name", "--threshold=1", "--carry=at,wait"]
    pairs = read_parquet(run(engine_name, "join", tmp_path / "out", *call) / "pairs")
    for name in ("id", "at", "wait"):
        assert pairs[f"left_{name}"] == given[name][1:]
        assert pairs[f"right_{name}"] == given[name][:1]
    (row,) = read_rows(run(engine_name, "join", tmp_path / "out", *call, "--format=csv") / "pairs")
    assert (row["right_id"], row["right_at"], row["right_wait"]) == (
        "c8000000-0000-0000-0000-000000000000",
        "1970-01-01T09:00:00.000000001+09:00",
        "PT86400S",
    )


@pytest.mark.parametrize("form", ["csv", "json", "xlsx"])
@pytest.mark.parametrize("seed", range(3))
def test_every_type_can_be_written_as_text(tmp_path, form, seed):
    pq.write_table(given := random_table(seed), path := tmp_path / "a.parquet")
    folder = kept("local", path, f"--format={form}")
    if form == "xlsx":
        folder = kept(
            "local", folder.with_name("result.xlsx").rename(tmp_path / "a.xlsx"), "--sheet=kept"
        )
    rows = read_rows(folder, by="name")
    assert [row["name"] for row in rows] == NAMES
    filled = {name for name in given.column_names if given[name].null_count < ROWS}
    assert {name for row in rows for name, cell in row.items() if cell not in (None, "")} == filled


LINES = [
    '{"name": "owl", "n": 9007199254740993, "Meta": {"Title": "x"}, "": 5, "none": null, "e": {}}',
    '{"n":1.50,"name":"fox","meta":1e400,"Meta":{"title":"y"},"tags":"","half":"\\ud83d"}',
    '{"name": "elk", "tags": ["x"], "n": 123456789012345678901234567890123456789012, "deep": '
    + "[" * 100
    + "]" * 100
    + "}",
]


def test_json_lines_written_as_json_are_the_lines_that_were_read(engine_name, tmp_path):
    (path := tmp_path / "a.jsonl").write_text("\r\n".join([*LINES, '{"name": "OWL"}']))
    files = kept(engine_name, path, "--format=json").glob("*.json")
    assert sorted(line for file in files for line in file.read_text().splitlines()) == sorted(LINES)


@slow_on_spark
def test_where_no_type_holds_the_values_of_json_they_are_text_as_written(engine_name, tmp_path):
    (path := tmp_path / "a.jsonl").write_text("\n".join(LINES))
    elk, fox, owl = read_rows(kept(engine_name, path), by="name")
    assert [row["n"] for row in (owl, fox)] == ["9007199254740993", "1.50"]
    assert [row["Meta"] for row in (owl, fox)] == ['{"Title": "x"}', '{"title":"y"}']
    assert (owl[""], owl["e"], fox["tags"], elk["tags"]) == (5, "{}", "", '["x"]')
    assert json.dumps(elk["deep"]).count("[") == 100


@slow_on_spark
@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_json_that_a_double_or_utf_8_would_change_stays_as_written(engine_name, tmp_path, form):
    (path := tmp_path / "a.jsonl").write_text(
        '{"name": "elk", "x": 12345678901234567.89, "y": 1e400, "z": 0.30000000000000004}\n'
        '{"name": "fox", "x": 1.50, "y": 2, "s": "a\\ud83d\\u00e9 \\ud83d\\ude00"}'
    )
    elk, fox = read_rows(kept(engine_name, path, f"--format={form}"), by="name")
    assert [elk["x"], elk["y"], fox["x"], fox["y"]] == [
        "12345678901234567.89",
        "1e400",
        "1.50",
        "2",
    ]
    assert elk["z"] == (0.1 + 0.2 if form == "parquet" else "0.30000000000000004")
    assert fox["s"] == "a\\ud83dé 😀"


@slow_on_spark
def test_the_objects_of_an_array_become_lines_with_their_folders(engine_name, tmp_path):
    (tmp_path / "t/zip=007").mkdir(parents=True)
    rows = [{"name": "a\nb", "list": [1, {"k": None}]}, {}]
    (tmp_path / "t/zip=007/a.json").write_text(json.dumps(rows, indent=2))
    found = read_rows(kept(engine_name, tmp_path / "t", "--format=json"))
    assert sorted(found, key=len) == [row | {"zip": "007"} for row in rows[::-1]]


FOLDERS = {
    "zip": (["007", "7"], ["007", "7"]),
    "n": (["-7", "__HIVE_DEFAULT_PARTITION__"], [-7, None]),
    "long": (["1", "3000000000"], [1, 3000000000]),
    "real": (["1.0", "2.5"], [1.0, 2.5]),
    "mixed": (["1", "2.5"], ["1", "2.5"]),
    "version": (["1.10", "1.2"], ["1.10", "1.2"]),
    "twins": (["1", "1.0"], ["1", "1.0"]),
    "code": (["1e3", "+1"], ["1e3", "+1"]),
    "event-date": (["2024-01-31", "2024-02-29"], [dt.date(2024, 1, 31), dt.date(2024, 2, 29)]),
    "no date": (["2024-01-31", "2023-02-29"], ["2024-01-31", "2023-02-29"]),
}


def test_the_values_of_folders_are_numbers_only_where_that_loses_nothing(engine_name, tmp_path):
    for row in range(2):
        folder = tmp_path.joinpath("t", *(f"{k}={texts[row]}" for k, (texts, _) in FOLDERS.items()))
        folder.mkdir(parents=True)
        pq.write_table(pa.table({"id": [row], "name": ["owl"]}), folder / "a.parquet")
    found = read_parquet(kept(engine_name, tmp_path / "t", "--block=zip")).sort_by("id").to_pydict()
    assert repr({name: found[name] for name in FOLDERS}) == repr(
        {name: values for name, (_, values) in FOLDERS.items()}
    )


def write_shards(folder, *shards):
    folder.mkdir()
    for number, columns in enumerate(shards):
        pq.write_table(pa.table({"name": [NAMES[number]], **columns}), folder / f"{number}.parquet")
    return folder


def test_shards_widen_to_a_type_that_holds_them_all(engine_name, tmp_path):
    first = {"n": pa.array([1], "int8"), "note": [None], "in": [{"a": [1]}], "Town": ["York"]}
    second = {"in": [{"b": "x", "a": [0.5]}], "note": ["x"], "n": [2**40], "town": ["Bath"]}
    first["at"], second["at"] = (pa.array([1], pa.timestamp(unit)) for unit in ("ms", "ns"))
    found = read_parquet(kept(engine_name, write_shards(tmp_path / "t", first, second)))
    found = found.sort_by("name")
    assert found["at"].cast("int64").to_pylist() == [10**6, 1]
    assert found.drop_columns(["name", "at"]).to_pydict() == {
        "n": [1, 2**40],
        "note": [None, "x"],
        "in": [{"a": [1.0], "b": None}, {"a": [0.5], "b": "x"}],
        "Town": ["York", "Bath"],
    }


@slow_on_spark
@pytest.mark.parametrize("values", [("x", 1), (2**53 + 1, 0.5), ([Decimal("0.1")], [0.5])])
def test_shards_that_no_type_holds_are_refused_by_name(engine_name, tmp_path, capsys, values):
    folder = write_shards(tmp_path / "t", *({"n": [value]} for value in values))
    call = ["dedup", folder, "--on=name", "--threshold=1", f"--out={tmp_path}/out"]
    message = refusal(capsys, *call, f"--engine={engine_name}")
    assert "Column 'n'" in message
    assert "0.parquet" in message
    assert not (tmp_path / "out").exists()


def test_pandas_reads_widened_shards(tmp_path):
    (folder := tmp_path / "t").mkdir()
    for name, value, price in (("Int8", 1, 2**31 - 1), ("Int64", 1000, Decimal("1.5"))):
        frame = pd.DataFrame({"name": [name], "n": pd.array([value], name), "price": [price]})
        frame.astype({"price": "int32"} if value == 1 else {}).to_parquet(
            folder / f"{value}.parquet"
        )
    found = pd.read_parquet(kept("local", folder)).sort_values("n")
    assert found[["n", "price"]].to_numpy().tolist() == [[1, 2**31 - 1], [1000, Decimal("1.5")]]


@slow_on_spark
def test_a_folder_gives_the_column_that_only_some_files_have(engine_name, tmp_path):
    for name, columns in {"k=1": {"k": [1]}, "K=2": {}}.items():
        (tmp_path / "t" / name).mkdir(parents=True)
        pq.write_table(pa.table({"name": [name], **columns}), tmp_path / "t" / name / "a.parquet")
    rows = read_rows(kept(engine_name, tmp_path / "t", "--row-ids", "--block=k"), by="name")
    assert [list(row.values()) for row in rows] == [["K=2", 2], ["k=1", 1]]


def test_distant_times_and_small_decimals_are_written_out(tmp_path):
    columns = {
        "name": ["owl"],
        "until": pa.array([2**63 - 1], pa.timestamp("us")),
        "day": pa.array([2**31 - 1], pa.date32()),
        "price": pa.array([0], pa.decimal128(18, 8)),
    }
    pq.write_table(pa.table(columns), path := tmp_path / "a.parquet")
    (row,) = read_rows(kept("local", path, "--format=csv"))
    assert [*row.values()] == ["owl", "294247-01-10T04:00:54.775807", "5881580-07-11", "0.00000000"]


@pytest.mark.parametrize(
    ("values", "form"),
    [
        (pa.array([10**18], pa.timestamp("ms")), "parquet"),
        (pa.array([b"\xff"]).view(pa.string()), "json"),
        (pa.array([b"\xff"]).view(pa.string()), "xlsx"),
    ],
    ids=["time", "json", "xlsx"],
)
def test_a_value_that_cannot_be_written_is_refused_by_its_column(tmp_path, capsys, values, form):
    pq.write_table(pa.table({"name": ["owl"], "odd": values}), path := tmp_path / "a.parquet")
    call = ["dedup", path, "--on=name", "--threshold=1", f"--out={tmp_path}/out"]
    assert "Column 'odd'" in refusal(capsys, *call, f"--format={form}")


@slow_on_spark
@pytest.mark.parametrize("form", ["json", "xlsx"])
def test_text_that_is_not_utf_8_is_refused_with_its_table(engine_name, tmp_path, capsys, form):
    odd = pa.array([b"\xff"], pa.large_binary()).view(pa.large_string())
    pq.write_table(pa.table({"name": ["owl"], "odd": odd}), path := tmp_path / "a.parquet")
    call = ["dedup", path, "--on=name", "--threshold=1", f"--out={tmp_path}/out"]
    message = refusal(capsys, *call, f"--format={form}", f"--engine={engine_name}")
    assert "Column 'odd' of the table kept has text that is not UTF-8. Convert" in message
