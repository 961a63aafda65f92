"""A value is compared, blocked and ranked alike, whatever type and format it came in."""

import datetime as dt
import json
import shutil
from decimal import Decimal
from itertools import combinations
from pathlib import Path
from random import Random
from uuid import UUID

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl import Workbook

import nearjoin
from commands import kept, read_rows, refusal, run
from inputs_support import only_on_spark
from spark_support import NEEDS_SPARK_4
from tables import ON_SPARK_SLOW, ids_of, pairs_of

NAN = float("nan")
DAY = dt.datetime(1990, 1, 31)
SPELLINGS = [
    (pa.array([2019.0, 12345678.0, 1e21, 1e-7]), ["2019", "12345678", "1" + "0" * 21, "0.0000001"]),
    (pa.array([2019.0, -0.0, 1.5, 1e-7]), ["2019.0", "0", "1.50", "1e-07"]),
    (pa.array([0.1, 2019], pa.float32()), ["0.1", "2019"]),
    (pa.array([Decimal("2019.00"), Decimal("1.50"), Decimal("0.00")]), ["2019", "1.5", "0"]),
    (pa.array([2019, 100], pa.int64()), ["2019", "100.0"]),
    (pa.array([2**64 - 1], pa.uint64()), [str(2**64 - 1)]),
    (pa.array([True]), ["TRUE"]),
    (pa.array([DAY.date()]), ["1990-01-31 00:00:00"]),
    (pa.array([DAY, DAY.replace(microsecond=500000)]), ["1990-01-31", "1990-01-31T00:00:00.500"]),
    (pa.array([0, 10], pa.timestamp("ns")), ["1970-01-01", "1970-01-01 00:00:00.00000001"]),
    (pa.array([dt.time(10, 30)], pa.time64("ns")), ["10:30:00"]),
    (pa.array([dt.timedelta(seconds=1.5)]), ["PT1.5S"]),
    (pa.array([b"\xab" * 16], pa.uuid()), ["ABABABAB-abab-abab-abab-abababababab"]),
]
EQUAL = {"on": "v", "measure": "levenshtein", "radius": 0}


@pytest.mark.parametrize(("values", "texts"), SPELLINGS, ids=lambda case: str(case)[:20])
def test_a_value_equals_its_text(values, texts):
    pairs = nearjoin.join(pa.table({"v": values}), pa.table({"v": texts}), **EQUAL)
    assert list(pairs_of(pairs)) == [(row, row) for row in range(len(texts))]


def test_the_engines_spell_alike(engine_name, tmp_path):
    typed = {f"c{n}": values[:1] for n, (values, _) in enumerate(SPELLINGS)}
    pq.write_table(pa.table(typed), tmp_path / "a.parquet")
    (tmp_path / "b.csv").write_text(",".join(typed) + "\n" + ",".join(t[0] for _, t in SPELLINGS))
    call = [tmp_path / "a.parquet", tmp_path / "b.csv", f"--on={','.join(typed)}", "--threshold=1"]
    assert len(read_rows(run(engine_name, "join", tmp_path / "out", *call) / "pairs")) == 1


def test_text_beside_text_stays_as_it_is():
    assert not len(nearjoin.join(pa.table({"v": ["1.0", "1", "1.00"]}), **EQUAL))


@ON_SPARK_SLOW
def test_nan_is_missing(table):
    rows = table(
        [(0, None, NAN, 1.0), (1, None, NAN, 1.0), (2, "owl", NAN, NAN), (3, "owl", None, NAN)],
        "id int, name string, size double, group double",
    )
    result = nearjoin.dedup(rows, on=["name", "size"], threshold=1)
    assert (ids_of(result.kept), result.run["skipped"]["null"]) == ([0, 1, 2], 2)
    assert ids_of(nearjoin.dedup(rows, on="name", block="group", threshold=1).kept) == [0, 1, 2, 3]


def test_integers_that_pandas_has_made_floats_are_spelled_as_integers():
    left, right = pd.DataFrame({"v": [7, None]}), pd.DataFrame({"v": ["7", "nan"]})
    assert nearjoin.join(left, right, **EQUAL).to_numpy().tolist() == [[0, 0, 0]]
    assert len(nearjoin.join(pd.DataFrame({"v": [7.0, "7", "x"]}), **EQUAL)) == 1


def test_nan_among_the_texts_of_json_is_missing(tmp_path):
    (path := tmp_path / "a.jsonl").write_text('{"name": "owl"}\n' + '{"name": NaN}\n' * 2)
    assert len(read_rows(kept("local", path))) == 3


@pytest.mark.parametrize("way", ["against", "state"])
def test_the_folders_7_and_007_are_different_blocks_in_any_two_tables(tmp_path, way):
    for row_id, name in enumerate(["a/z=7", "b/z=007"]):
        (tmp_path / name).mkdir(parents=True)
        pq.write_table(pa.table({"id": [row_id], "name": ["owl"]}), tmp_path / name / "a.parquet")
    options = ["--block=z", f"--{way}={tmp_path}/{'a' if way == 'against' else 'state'}"]
    if way == "state":
        kept("local", tmp_path / "a", *options)
    assert len(read_rows(kept("local", tmp_path / "b", *options))) == 1


def test_a_cluster_keeps_an_id_that_a_later_batchs_type_cannot_hold(tmp_path):
    for ids in (pa.array([5 * 10**9]), pa.array([5], pa.uint32())):
        rows = pa.table({"id": ids, "v": ["owl"]})
        clusters = nearjoin.dedup(rows, on="v", threshold=1, state=str(tmp_path)).clusters
    assert clusters["cluster_id"].to_pylist() == [5 * 10**9]


ACCOUNTS = [1234567890, 1234567891, 1234567890 ^ 1 << 20]


@pytest.mark.parametrize("kind", ["int64", "uint64"])
@pytest.mark.parametrize(
    ("options", "pairs"),
    [
        ("--measure=hamming --radius=1", [(0, 1), (0, 2)]),
        ("--measure=levenshtein --radius=1", [(0, 1)]),
        ("--tokens=char:3 --threshold=0.7", [(0, 1)]),
        ("--measure=tfidf --threshold=0.7", [(0, 1)]),
    ],
)
def test_64_bit_integers_are_bits_unless_text_is_asked_for(tmp_path, capsys, kind, options, pairs):
    pq.write_table(pa.table({"v": pa.array(ACCOUNTS, kind)}), path := tmp_path / "a.parquet")
    found = read_rows(
        run("local", "join", tmp_path / "out", path, "--on=v", *options.split()) / "pairs"
    )
    assert sorted((row["left_id"], row["right_id"]) for row in found) == pairs
    assert ("--tokens char:3 compares it as text" in capsys.readouterr().out) == (len(pairs) == 2)


@ON_SPARK_SLOW
@pytest.mark.parametrize("measure", ["euclidean", "manhattan", "lp:1.5"])
@pytest.mark.parametrize("kind", [pa.decimal128(3, 2), pa.decimal128(38, 18), pa.string()])
def test_decimals_on_a_radius_are_pairs(table, measure, kind):
    rows = table(pa.table({"id": [0, 1, 2], "x": pa.array(["1.00", "1.10", "1.20"]).cast(kind)}))
    pairs = nearjoin.join(rows, on="x", measure=measure, radius="0.1")
    assert pairs_of(pairs) == {(0, 1): 0.1, (1, 2): 0.1}


@ON_SPARK_SLOW
@pytest.mark.parametrize(("form", "on"), [("%s", "v"), ("[%s, 2]", "v"), ('{"x": %s}', "v.x")])
def test_so_are_the_fractions_of_json(engine_name, tmp_path, form, on):
    lines = (f'{{"v": {form % number}}}\n' for number in ("1.00", "1.10", "1.20"))
    (path := tmp_path / "a.jsonl").write_text("".join(lines))
    call = [path, f"--on={on}", "--measure=euclidean", "--radius=0.1"]
    pairs = read_rows(run(engine_name, "join", tmp_path / "out", *call) / "pairs", by="left_id")
    assert [[*row.values()] for row in pairs] == [[0, 1, 0.1], [1, 2, 0.1]]


@ON_SPARK_SLOW
def test_an_array_of_json_with_long_numbers_is_still_a_vector(engine_name, tmp_path):
    (path := tmp_path / "a.jsonl").write_text(f'{{"v": [0.{"3" * 25}, 1]}}\n{{"v": [1, 3]}}')
    call = [path, "--on=v", "--measure=cosine", "--threshold=0.999"]
    assert len(read_rows(run(engine_name, "join", tmp_path / "out", *call) / "pairs")) == 1


@ON_SPARK_SLOW
@pytest.mark.parametrize("option", ["--on=t,p", "--block=p"])
def test_a_long_number_of_json_changes_no_other_rows_spelling(engine_name, tmp_path, option):
    numbers = ["1.50", "1.5", "15e-1", "0.1234567890123456789", "0.1234567890123456788"]
    lines = (f'{{"t": "owl", "p": {number}}}\n' for number in numbers)
    (path := tmp_path / "a.jsonl").write_text("".join(lines))
    call = [path, "--on=t", option, "--tokens=word:1", "--threshold=1", "--carry=p"]
    pairs = read_rows(run(engine_name, "join", tmp_path / "out", *call) / "pairs")
    assert {(row["left_p"], row["right_p"]) for row in pairs} == {*combinations(numbers[:3], 2)}


@pytest.mark.parametrize("family", ["auto", "scan", "lattice"])
def test_decimal_points_equal_exact_arithmetic(family):
    draw, origin = Random(3), Decimal("51234.56789")
    points = [[origin + Decimal(draw.randrange(25)) / 10**5 for _ in "xy"] for _ in range(300)]
    near = [
        (i, j)
        for (i, p), (j, q) in combinations(enumerate(points), 2)
        if (p[0] - q[0]) ** 2 + (p[1] - q[1]) ** 2 <= Decimal("0.00005") ** 2
    ]
    keywords = {"on": "v", "measure": "euclidean", "radius": "0.00005", "filter": family}
    assert list(pairs_of(nearjoin.join(pa.table({"v": points}), **keywords))) == near


def test_a_later_batch_may_have_fewer_decimals_or_more(tmp_path):
    keywords = {"on": "x", "measure": "euclidean", "radius": "0.1", "state": str(tmp_path)}
    batches = [["1.0", "5.001"], ["1.1", "4.9"], ["5.10101"]]
    tables = (pa.table({"id": cells, "x": cells}) for cells in batches)
    found = [ids_of(nearjoin.dedup(rows, **keywords).kept) for rows in tables]
    assert found == [["1.0", "5.001"], ["4.9"], ["5.10101"]]


BLOCKS = [
    (pa.array([1427, 7, 8]), ["01427", " 7.0", "8.4"]),
    (pa.array([Decimal("1.50"), Decimal(2), Decimal("0.01")]), ["1.5", "2", "0.014"]),
    (pa.array([0.1, 2, NAN], pa.float32()), ["0.1", "2", "NaN"]),
    (pa.array([1.0, 2.0, 3.5]), pa.array([1, 2, 3], pa.int8())),
    (pa.array([True, False, None]), ["TRUE", "false", "maybe"]),
    (pa.array([DAY.date() + dt.timedelta(n) for n in range(3)]), ["1990-01-31", "1990-2-1", "x"]),
    (
        pa.array([DAY.date() + dt.timedelta(n) for n in range(3)]),
        [DAY, DAY + dt.timedelta(1), DAY + dt.timedelta(2.5)],
    ),
    (pa.array([0, 10**9, 1], pa.timestamp("ns")), ["1970-01-01", "1970-01-01T00:00:01", "1971"]),
    (pa.array([dt.time(10, 30), dt.time(1, 2, 3, 500), None]), ["10:30:00", "01:02:03.0005", "x"]),
    (pa.array([Decimal("1.5"), 100, 1], pa.decimal256(50, 2)), ["1.5", "100", "10"]),
    (
        pa.array([b"\xab" * 16, b"\0" * 16, None], pa.uuid()),
        [str(UUID(int=int("ab" * 16, 16))).upper(), str(UUID(int=0)), "x"],
    ),
    (pa.array([1, 2, 3], pa.duration("s")), pa.array([1000, 2000, 3], pa.duration("ms"))),
]


@pytest.mark.parametrize(("left", "right"), BLOCKS, ids=lambda case: str(case)[:20])
@ON_SPARK_SLOW
def test_blocks_are_equal_as_in_a_join(engine_name, tmp_path, left, right):
    for name, column, values in (("a", "zip", left), ("b", "postcode", right)):
        pq.write_table(pa.table({"v": ["owl"] * 3, column: values}), tmp_path / f"{name}.parquet")
    call = [tmp_path / "a.parquet", tmp_path / "b.parquet", "--on=v", "--threshold=1"]
    out = run(engine_name, "join", tmp_path / "out", *call, "--block=zip", "--right-block=postcode")
    pairs = {(row["left_id"], row["right_id"]) for row in read_rows(out / "pairs")}
    assert pairs - {(2, 0)} == {(0, 0), (1, 1)}


@pytest.mark.parametrize(("cell", "left"), [("NaN", 1), ("", 2), ('""', 2)])
def test_any_text_of_csv_is_a_block_but_an_empty_cell(tmp_path, cell, left):
    (path := tmp_path / "a.csv").write_text(f"id,name,by\n1,owl,{cell}\n2,owl,{cell}\n")
    assert len(read_rows(kept("local", path, "--block=by"))) == left


@only_on_spark
@NEEDS_SPARK_4
def test_blocks_follow_a_collation(engine):
    states = "values (0, 'NY'), (1, 'ny'), (2, 'NJ') t(id, state)"
    blind = engine.spark.sql(f"select id, 'owl' v, state collate UTF8_LCASE state from {states}")
    plain = engine.spark.createDataFrame([(7, "owl", "Ny")], "id int, v string, state string")
    assert list(pairs_of(nearjoin.join(blind, on="v", block="state", threshold=1))) == [(0, 1)]
    pairs = nearjoin.join(blind, plain, on="v", block="state", threshold=1)
    assert list(pairs_of(pairs)) == [(0, 7), (1, 7)]


@ON_SPARK_SLOW
@pytest.mark.parametrize(
    ("cells", "survivor", "is_doubtful"),
    [
        (["9", "10", ""], 1, False),
        (["2024-01-31T09:00:00+09:00", "2024-01-31 01:00:00Z", None], 1, False),
        (["b", "a", None], 0, False),
        (["9", "10", "x"], 2, True),
    ],
)
def test_keep_reads_any_text_as_it_reads_csv(table, caplog, cells, survivor, is_doubtful):
    rows = table(pa.table({"id": [0, 1, 2], "v": ["owl"] * 3, "amount": cells}))
    assert ids_of(nearjoin.dedup(rows, on="v", threshold=1, keep="max:amount").kept) == [survivor]
    assert ("order of text" in caplog.text) == is_doubtful


@ON_SPARK_SLOW
@pytest.mark.parametrize(
    "values",
    [
        pa.array([10**18 + 1, 10**18 + 2, None], pa.timestamp("ns", "UTC")),
        pa.array([dt.time(9), dt.time(10), None]),
        pa.array([Decimal(9), Decimal(10) ** 50, None], pa.decimal256(60, 0)),
        pa.DictionaryArray.from_arrays(pa.array([0, 2, 1]), ["S", "M", "L"], ordered=True),
    ],
    ids=lambda values: str(values.type),
)
def test_keep_goes_by_the_order_of_a_files_own_type(engine_name, tmp_path, values):
    pq.write_table(
        pa.table({"id": [0, 1, 2], "name": ["owl"] * 3, "by": values}), tmp_path / "a.parquet"
    )
    rows = read_rows(kept(engine_name, tmp_path / "a.parquet", "--keep=max:by"))
    assert [row["id"] for row in rows] == [1]


# Written by the first release with states, from the batch of `write_batch` with the id 1.
FIRST_SPELLING = Path(__file__).parents[1] / "state/state-v1-typed"
TYPED_STATE = ["--block=month", "--tokens=word:1"]


def write_batch(folder, row_id, month="09"):
    (inner := folder / f"month={month}/zip=007").mkdir(parents=True)
    row = {"id": row_id, "year": 2019.0, "size": NAN, "price": Decimal("1.50"), "at": DAY}
    pq.write_table(pa.Table.from_pylist([row]), inner / "a.parquet")
    return folder


def kept_of_batch(engine_name, folder, state):
    options = [*TYPED_STATE, f"--state={state}"]
    return read_rows(kept(engine_name, folder, *options, on="year,size,price,at,zip"))


@ON_SPARK_SLOW
def test_an_old_state_goes_on_spelling_values_as_it_did(engine_name, tmp_path):
    state = shutil.copytree(FIRST_SPELLING, tmp_path / "state")
    assert not kept_of_batch(engine_name, write_batch(tmp_path / "a", 2), state)
    assert not kept_of_batch(engine_name, write_batch(tmp_path / "b", 3), state)
    assert len(kept_of_batch(engine_name, write_batch(tmp_path / "c", 4, "10"), state)) == 1
    assert all(
        "spelling" not in json.loads(m.read_text())["layout"] for m in state.glob("*/*[0-9].json")
    )


@ON_SPARK_SLOW
def test_an_old_state_goes_on_reading_old_times_as_microseconds(engine_name, tmp_path):
    """The first release with states made it of 'red owl' and 'blue fox', with the ids 1 and 2."""
    state = shutil.copytree(FIRST_SPELLING.with_name("state-v1-int96"), tmp_path / "state")
    ids = pa.array([1706662923000000004 + 1000 * n for n in (1, 3, 4)], pa.timestamp("ns"))
    at = pa.array([1706662923000123004] * 3, pa.timestamp("ns"))
    rows = pa.table({"id": ids, "name": ["red owl", "blue fox", "elk"], "at": at, "day": at})
    pq.write_table(rows, path := tmp_path / "a.parquet", use_deprecated_int96_timestamps=True)
    found = kept(engine_name, path, "--block=day", f"--state={state}", on="name,at")
    assert pq.read_table(found)["id"].cast(pa.int64()).to_pylist() == [ids[2].value]


@ON_SPARK_SLOW
@pytest.mark.parametrize(
    ("is_old", "as_int96"), [(True, [False]), (True, [True, False]), (False, [True])]
)
def test_nanosecond_ids_are_not_cut_to_fit_a_state(engine_name, tmp_path, capsys, is_old, as_int96):
    def batch(name, unit, forms):
        (folder := tmp_path / name).mkdir()
        for n, form in enumerate(forms):
            ids = pa.array([1706662923002004 + n], pa.timestamp(unit, "UTC"))
            rows = pa.table({"id": ids, "name": ["elk"], "at": ids, "day": ids})
            pq.write_table(rows, folder / f"{n}.parquet", use_deprecated_int96_timestamps=form)
        return folder

    state = tmp_path / "state"
    options = ["--block=day", f"--state={state}"]
    if is_old:
        shutil.copytree(FIRST_SPELLING.with_name("state-v1-int96"), state)
    else:
        kept(engine_name, batch("first", "us", [False]), *options, on="name,at")
    options += ["--on=name,at", "--threshold=1", f"--engine={engine_name}"]
    message = refusal(capsys, "dedup", batch("next", "ns", as_int96), *options)
    assert "has ids timestamp, but" in message


@ON_SPARK_SLOW
@pytest.mark.parametrize("form", ["xlsx", "jsonl"])
def test_an_old_state_goes_on_reading_numbers_as_it_did(engine_name, tmp_path, form):
    """The first batch has what the first release read from the second."""
    state, path = tmp_path / "state", tmp_path / f"b.{form}"
    if form == "xlsx":
        earlier = {"id": ["1.23456789012e+17"], "v": ["5e-05"], "by": ["1e+22"]}
        book = Workbook()
        book.active.append(["id", "v", "by"])
        book.active.append([1.23456789012e17, 0.00005, 1e22])
        book.active.append(["b", 0.00005, 1e22])
        book.save(path)
    else:
        earlier = {"v": ["0.3333333333333333"], "by": [12345678901234567.89]}
        path.write_text(f'{{"id": "b", "v": 0.{"3" * 25}, "by": 12345678901234567.89}}')
    pq.write_table(pa.table({"id": ["a"], **earlier}), first := tmp_path / "a.parquet")
    options = ["--block=by", "--tokens=word:1", f"--state={state}"]
    kept("local", first, *options, on="v")
    for manifest in state.glob("*/*[0-9].json"):
        stored = json.loads(manifest.read_text())
        del stored["layout"]["spelling"]
        manifest.write_text(json.dumps(stored))
    assert not read_rows(found := kept(engine_name, path, *options, on="v"))
    assert json.loads(found.with_name("run.json").read_text())["seen_before"] == (form == "xlsx")


def test_a_new_state_has_one_spelling_and_takes_folders_of_either_type(tmp_path):
    state = tmp_path / "state"
    assert len(kept_of_batch("local", write_batch(tmp_path / "a", 1), state)) == 1
    assert len(kept_of_batch("local", write_batch(tmp_path / "b", 2, "10"), state)) == 1
    texts = {"year": "2019", "size": None, "price": "1.5", "at": "1990-01-31", "zip": "007"}
    (path := tmp_path / "c.jsonl").write_text(json.dumps({"id": 3, "month": "10", **texts}))
    assert not kept_of_batch("local", path, state)
