"""A batch has several ways through a run. All must give, and store, the same."""

import json
import shutil
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pyarrow.parquet as pq
import pytest

import nearjoin
import oracle
from inputs_support import on_both_engines
from nearjoin.engines.local import relational
from nearjoin.filters.catalogue import FAMILIES
from nearjoin.stages.plan import bloom_keys, small_batch
from nearjoin.stages.prepare import incoming_batch
from nearjoin.stages.prepare.validation import Totals
from nearjoin.stages.resolve import batch_clusters
from nearjoin.stages.search import batch_search, large_batch
from nearjoin.state import segments
from strategies import edited_texts
from tables import ON_SPARK_SLOW, arrow_of, arrow_table, rows_of

_NOT_LOCAL = ("nearjoin.engines.spark.engine._tasks_can_open", lambda _: False)
# What each way changes, and whether the stored rows then pass the prefilter.
WAYS = {
    "small": ([], True),
    "large": (
        [(incoming_batch, "MOST_HELD", Totals(0, 0)), (batch_search, "_SELF_JOINED", 0)],
        False,
    ),
    "large, against the state": (
        [(incoming_batch, "MOST_HELD", Totals(0, 0)), (batch_search, "_SELF_JOINED", 2)],
        False,
    ),
    "large, unthinned": (
        [(incoming_batch, "MOST_HELD", Totals(0, 0)), (batch_search, "_MOST_NEW_TO_OLD", 0)],
        False,
    ),
    "many edges": ([(batch_clusters, "MOST_HELD_EDGES", 0)], True),
    "fetched files": ([_NOT_LOCAL], True),
    "large files": ([_NOT_LOCAL, ("nearjoin.engines.spark.engine._LARGEST_WHOLE_FILE", 0)], True),
}


def run(way, frame, folder, **keywords):
    with pytest.MonkeyPatch.context() as patch:
        for change in WAYS[way][0]:
            patch.setattr(*change)
        result = nearjoin.dedup(frame, on="text", state=str(folder), **keywords)
    tables = (arrow_of(result.kept).select(["id"]), result.clusters, result.merges)
    return [sorted(map(tuple, rows_of(table))) for table in tables], result.run


def current_clusters(outputs):
    merged = {old: new for _, _, merges in outputs for old, new in merges}

    def current(cluster):
        return current(merged[cluster]) if cluster in merged else cluster

    return oracle.components(
        (row, current(cluster)) for _, assigned, _ in outputs for row, cluster, _ in assigned
    )


def test_each_way_in_turn_gives_the_clusters_of_one_run(table, tmp_path, monkeypatch):
    monkeypatch.setattr(segments, "_MERGED_AT_ONCE", 2)
    texts = edited_texts(3, 200, "abcdefgh", 14)
    rows = [(f"r{row * 37 % 200}", text, row % 7 // 6) for row, text in enumerate(texts)]
    keywords = {"measure": "containment", "threshold": 0.7, "block": "zone", "keep": "longest"}
    outputs, survivors = [], set()
    for start, way in enumerate(["small", *reversed(WAYS)]):
        batch = table(rows[start :: len(WAYS) + 1], "id string, text string, zone int")
        (kept, assigned, merges), facts = run(way, batch, tmp_path, **keywords)
        assert facts["broadcast"] == (start > 0 and WAYS[way][1])
        assert {row for (row,) in kept} == {best for _, _, best in assigned} - survivors
        assert (facts["kept"], facts["merged"]) == (len(kept), len(merges))
        survivors |= {row for (row,) in kept}
        outputs.append((kept, assigned, merges))

    true = oracle.components(oracle.join(rows, measure="containment", limit=0.7))
    assert current_clusters(outputs) == {row: true.get(row, row) for row, *_ in rows}
    assert sum(bool(merges) for _, _, merges in outputs) > 1
    assert len(list((tmp_path / "rows").iterdir())) <= 4


def test_a_small_and_a_large_batch_store_the_same(table, tmp_path):
    texts = [None, "", *edited_texts(24, 118, "abcdef", 12)]
    texts[116] = None  # In the first batch, and so not to be counted again.
    rows = [(row * 37 % 120, text, row * 11 % 5 or None) for row, text in enumerate(texts)]
    # The last batch repeats some rows of the others.
    batches = [
        table(batch, "id long, text string, merit int")
        for batch in (rows[2::3], rows[3::3], rows[:12] + rows[13::3])
    ]
    keywords, first = {"threshold": 0.5, "keep": "max:merit"}, tmp_path / "small"
    for batch in batches[:2]:
        facts = run("small", batch, first, **keywords)[1]
    assert facts["merged"]
    second = shutil.copytree(first, tmp_path / "large")

    found = []
    for folder in (first, second):
        tables, facts = run(folder.name, batches[2], folder, **keywords)
        paths = (str(*folder.glob(f"{name}/*3-*")) for name in ("rows", "merges"))
        stored = [sorted(map(str, pq.read_table(path).to_pylist())) for path in paths]
        counts = [facts[name] for name in ("seen_before", "skipped", "kept", "merged")]
        manifest = json.loads((folder / "manifests/0000000003.json").read_text())
        found.append((tables, stored, counts, manifest["batches"][2]["length"]))
    assert found[0] == found[1]
    assert found[0][2][:2] == [7, {"null": 1, "no tokens": 1}]
    for file in tmp_path.glob("*/rows/*/*.parquet"):
        assert not pq.read_metadata(file).row_group(0).column(3).has_dictionary_page
    # The other way knows the batch again.
    tables, facts = run("large", batches[2], first, **keywords)
    assert (tables, facts["batch"]) == (found[0][0], 3)


@ON_SPARK_SLOW
@pytest.mark.parametrize(
    ("id_type", "make"),
    [
        ("decimal(5,2)", lambda n: Decimal(n) / 4),
        ("timestamp", lambda n: datetime(1500 + 100 * n, 1, 2, 3, 4, 5, 6, UTC)),
        ("timestamp_ntz", lambda n: datetime(2020, n, 1)),
        ("date", lambda n: date(1400 + 100 * n, 1, 1)),
        ("decimal(30,0)", lambda n: Decimal(10**25 + n)),
        ("binary", lambda n: bytes([250 + n])),
        ("float", lambda n: n / 2 - 1),
        ("tinyint", lambda n: n - 3),
        ("string", lambda n: "é" * n),
    ],
)
def test_ids_keep_their_type_whoever_wrote_the_files(table, tmp_path, id_type, make):
    def add(way, *rows):
        frame = table([(make(number), text) for number, text in rows], f"id {id_type}, text string")
        return run(way, frame, tmp_path, tokens="word:1", threshold=0.5)[0]

    add("large", (2, "a b"))
    add("small", (1, "c d"))
    assert add("small", (1, "c d"), (3, "a b c d"), (4, "e")) == [
        [(make(4),)],
        [(make(1), make(2), make(2)), (make(3), make(2), make(2)), (make(4),) * 3],
        [(make(1), make(2))],
    ]


def test_a_batch_with_no_new_row_or_none_at_all_keeps_nothing(table, tmp_path):
    def add(rows):
        frame = table(rows, "id int, text string")
        return run("small", frame, tmp_path, threshold=0.5)[0]

    add([(1, "apple"), (2, "apples")])
    assert add([(2, "apples")]) == [[], [(2, 1, 1)], []]
    assert add([]) == [[], [], []]
    assert add([(3, "apple")]) == [[], [(3, 1, 1)], []]


@ON_SPARK_SLOW
@pytest.mark.parametrize(
    ("limit", "long_row"),
    [
        ("LONGEST_SAMPLED", ("b", ["x"] * 30)),
        ("_MOST_OTHER_BYTES", ("b", ["x", None, "y" * 40])),
        ("_MOST_OTHER_BYTES", ("b" * 30, ["x"])),
    ],
)
def test_a_long_row_keeps_a_batch_from_the_driver(table, tmp_path, monkeypatch, limit, long_row):
    monkeypatch.setattr(incoming_batch, limit, 20)
    frame = table([("a", ["x"]), long_row], "id string, text array<string>")
    run("small", table([("0", ["z"])], "id string, text array<string>"), tmp_path, threshold=0.5)
    tables, facts = run("small", frame, tmp_path, threshold=0.5)
    assert (tables[0], facts["broadcast"]) == ([("a",)], False)


def test_a_batch_is_divided_into_files_that_a_task_can_take(table, tmp_path, monkeypatch):
    monkeypatch.setattr(segments, "_FILE_BYTES", 2000)
    rows = [(row, list(range(10 * row, 10 * row + 10))) for row in range(60)]

    def add(batch):
        frame = table(batch, "id int, text array<int>")
        return run("small", frame, tmp_path, threshold=0.9)[0][1]

    add(rows)
    assert len([*tmp_path.glob("rows/*/*.parquet")]) > 2
    copies = [(100 + row, tokens) for row, tokens in rows]
    assert add(copies) == [(100 + row, row, row) for row, _ in rows]


def near_values(kind, count=240):
    """Rows in chains of near neighbours, a few of them null, with what finds those."""
    draw = np.random.default_rng(0)
    if kind == "edits":
        return (
            edited_texts(5, count, "abcdefgh", 12),
            "string",
            {"measure": "levenshtein", "radius": 1},
        )
    if kind == "words":
        sets = [draw.integers(0, 5000, size).tolist() for size in draw.integers(1, 9, count // 2)]
        sets += [[*sets[draw.integers(len(sets))], int(draw.integers(5000))] for _ in sets]
        return (
            [None, [], *(sets[at] for at in draw.permutation(count))],
            "array<long>",
            {"kind": "set"},
        )
    if kind == "bits":
        values = [int(number) for number in draw.integers(0, 1 << 62, count // 4)]
        for _ in range(count - len(values)):
            values.append(values[draw.integers(len(values))] ^ 1 << int(draw.integers(62)))
        return (
            [None, *draw.permutation(values).tolist()],
            "long",
            {"measure": "hamming", "radius": 1},
        )
    limit = {"radius": 0.08} if kind == "euclidean" else {"threshold": 0.999}
    return [None, *draw.random((count, 3)).tolist()], "array<double>", {"measure": kind, **limit}


@on_both_engines(
    ["kind", "family"],
    [("bits", "covering")],
    [
        *(("bits", family) for family in ("prefix", "turan", "scan")),
        *(("euclidean", family) for family in ("lattice", "caps", "scan")),
        ("cosine", "lattice"),
        ("edits", "adjacent"),
    ],
)
def test_the_keys_of_any_exact_family_serve_as_a_prefilter(
    table, tmp_path, monkeypatch, kind, family
):
    for module in (small_batch, bloom_keys):
        monkeypatch.setattr(module, "eligible_families", lambda *_: [FAMILIES[family]])
    monkeypatch.setattr(bloom_keys, "MOST_PASSING", 100)
    tested = []

    def planning(*arguments):
        planned = small_batch.plan_prefiltered(*arguments)
        tested.append(planned[1].name)
        return planned

    monkeypatch.setattr(batch_search, "plan_prefiltered", planning)
    values, value_type, keywords = near_values(kind)
    rows = [(row, value, row % 9 // 8) for row, value in enumerate(values)]
    columns, keywords = f"id long, text {value_type}, zone int", keywords | {"block": "zone"}
    outputs = []
    for start in range(3):
        tables, facts = run("small", table(rows[start::3], columns), tmp_path, **keywords)
        assert not start or (facts["broadcast"], facts["filter"]) == (True, family)
        outputs.append(tables)
    assert tested == [family] * 2
    whole = rows_of(nearjoin.dedup(arrow_table(rows, columns), on="text", **keywords).clusters)
    assert current_clusters(outputs) == {row.id: row.cluster_id for row in whole}
    assert sum(row.id != row.cluster_id for row in whole) > 20


@on_both_engines(
    ["kind", "limit"],
    [("bits", {})],
    [
        *((kind, {}) for kind in ("euclidean", "cosine", "edits")),
        *(("words", {"measure": each, "threshold": 0.7}) for each in ("jaccard", "containment")),
        ("words", {"measure": "hamming", "radius": 2}),
    ],
)
def test_a_large_batch_meets_only_the_stored_rows_that_may_have_a_partner(
    table, tmp_path, monkeypatch, kind, limit
):
    values, value_type, keywords = near_values(kind)
    rows = [(row, value, row % 9 // 8 if row % 50 else None) for row, value in enumerate(values)]
    columns, keywords = (
        f"id long, text {value_type}, zone int",
        keywords | limit | {"block": "zone"},
    )
    batches, left = [rows[:200], rows[200:220], rows[220:]], []
    for module in (large_batch, bloom_keys):
        monkeypatch.setattr(module, "MOST_PASSING", 1)
    monkeypatch.setattr(
        batch_search, "thinned", lambda *a: left.append(large_batch.thinned(*a)) or left[-1]
    )
    outputs = [run("large", table(each, columns), tmp_path, **keywords)[0] for each in batches]
    assert [0 < each.totals.rows < 180 for each in left] == [True, True]
    whole = rows_of(nearjoin.dedup(arrow_table(rows, columns), on="text", **keywords).clusters)
    assert current_clusters(outputs) == {row.id: row.cluster_id for row in whole}
    assert sum(row.id >= 200 > row.cluster_id for row in whole) > 3


def test_the_rows_of_a_large_cluster_do_not_each_meet_all_its_edges(tmp_path, monkeypatch):
    rows = [(row, f"one and the same long name {row}") for row in range(400)]
    run("large", arrow_table(rows[:200], "id long, text string"), tmp_path, threshold=0.5)
    matches, sizes = relational._matches, []

    def counted(*arguments):
        found = matches(*arguments)
        sizes.append(len(found))
        return found

    monkeypatch.setattr(relational, "_matches", counted)
    tables, _ = run(
        "large", arrow_table(rows[200:], "id long, text string"), tmp_path, threshold=0.5
    )
    assert {cluster for _, cluster, _ in tables[1]} == {0}
    assert max(sizes) <= 2 * len(rows)
