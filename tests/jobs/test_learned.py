"""--measure learned, on generated people whose true matches are known."""

import json
import random
from itertools import combinations
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow.csv import read_csv

import nearjoin
from nearjoin.cli import main
from nearjoin.stages.learn.candidates import PARTNERS
from nearjoin.stages.learn.crossing import crossing_of
from nearjoin.stages.resolve import learned as resolving
from nearjoin.steps.learned.competition import link_chances
from nearjoin.steps.learned.kinds import AMOUNT, DATE, LONG, SHORT, kind_of
from nearjoin.steps.learned.linkage import average_linkage
from tables import ON_SPARK_SLOW, ids_of, pairs_of, rows_of

ON = ["given", "surname", "town", "born", "phone"]


def people(count, seed):
    draw = random.Random(seed)

    def words(number):
        letters = ("bdfgklmnprstvz", "aeiou") * 4
        return ["".join(map(draw.choice, letters[: draw.randint(5, 8)])) for _ in range(number)]

    givens, surnames, towns = words(120), words(400), words(25)
    return [
        [
            *map(draw.choice, (givens, surnames, towns)),
            f"{draw.randint(1930, 2005)}-{draw.randint(1, 12):02}-{draw.randint(1, 28):02}",
            str(draw.randint(10**6, 10**7)),
        ]
        for _ in range(count)
    ]


def mistyped(person, draw):
    """With one letter wrong, and perhaps one value missing."""
    person, column, place = list(person), draw.randrange(3), draw.randrange(5)
    person[column] = person[column][:place] + draw.choice("chjqwxy") + person[column][place + 1 :]
    if draw.random() < 0.3:
        person[draw.randrange(2, 5)] = None
    return person


def table_of(rows, ids=None):
    columns = {name: pa.array([row[at] for row in rows], pa.string()) for at, name in enumerate(ON)}
    return pa.table({"id": pa.array(ids or range(len(rows)), pa.int64()), **columns})


def with_duplicates(count, duplicated, seed=1):
    """Row `count + i` is a copy of row i."""
    rows, draw = people(count, seed), random.Random(seed)
    return rows + [mistyped(row, draw) for row in rows[:duplicated]]


def clustered_pairs(result):
    clusters = {}
    for row in rows_of(result.clusters):
        clusters.setdefault(row.cluster_id, []).append(row.id)
    return {pair for ids in clusters.values() for pair in combinations(sorted(ids), 2)}


def assert_nearly(found, true):
    assert len(set(found) ^ set(true)) <= len(true) // 50


@pytest.fixture(scope="module")
def model():
    return nearjoin.dedup(table_of(with_duplicates(300, 150)), on=ON).model


@pytest.mark.parametrize("duplicated", [0, 4, 200])
def test_dedup_finds_as_many_duplicates_as_there_are(duplicated):
    result = nearjoin.dedup(table_of(with_duplicates(400, duplicated)), on=ON)
    assert_nearly(clustered_pairs(result), {(i, 400 + i) for i in range(duplicated)})
    assert ("warning" in result.run["learned"]) == (duplicated < 50)
    assert result.run["recall"] is None
    assert result.run["shuffle_blocks"] > 0


@pytest.mark.parametrize("shared", [0, 150])
def test_link_finds_as_many_links_as_there_are(shared):
    rows = with_duplicates(500, shared)
    result = nearjoin.link(table_of(rows[:300]), table_of(rows[300:]), on=ON)
    assert_nearly(pairs_of(result.links), {(i, 200 + i) for i in range(shared)})
    assert len(result.unmatched_left) == 300 - len(result.links)


def catalogue(count, seed=1):
    """Products in up to three colours, each with a code of its own, and how a shop lists them."""
    draw, products = random.Random(seed), []
    words = [word for person in people(200, seed) for word in person[:2]]
    while len(products) < count:
        name, code = " ".join(draw.sample(words, 5)), f"{draw.randrange(10**5):05}"
        for colour in draw.sample(["black", "silver", "white", "red"], draw.randint(1, 3)):
            listed = f"{name.upper()} ({colour}) kx{code}/{colour[0]}"
            products.append((f"{name} {colour} - KX-{code}{colour[0]}", listed))
    return products[:count]


@pytest.mark.parametrize("duplicated", [0, 300])
def test_the_colours_of_a_product_are_no_duplicates(duplicated):
    own, listed = zip(*catalogue(600), strict=True)
    found = clustered_pairs(nearjoin.dedup(pa.table({"a": own + listed[:duplicated]}), on="a"))
    assert len(found ^ {(i, 600 + i) for i in range(duplicated)}) <= 6


def test_duplicates_are_found_beside_columns_that_never_agree():
    draw, rows = random.Random(3), with_duplicates(600, 400)
    columns = {"text": [" ".join(filter(None, row)) for row in rows]}
    columns |= {name: [str(draw.randrange(300)) for _ in rows] for name in "abcd"}
    found = clustered_pairs(nearjoin.dedup(pa.table(columns), on=list(columns)))
    assert_nearly(found, {(i, 600 + i) for i in range(400)})


@pytest.mark.parametrize("crossing", [-3, -1.5, 1])
def test_the_odds_at_which_matches_take_over_are_found(crossing):
    draw = np.random.default_rng(0)
    others = draw.exponential(1, round(300 * np.exp(crossing + 7))) - 7
    matches = draw.uniform(-7, 9, 300 * 16)
    odds = np.append(others, matches)
    ends = np.arange(2 * len(odds)).reshape(2, -1)
    assert crossing_of(odds, ends, 100) == pytest.approx(crossing, abs=0.3)
    assert crossing_of(others, ends[:, : len(others)], 1000) is None
    # The same odds among a few rows are a family of like rows.
    assert crossing_of(odds, ends % 99, 100) is None


def test_a_model_of_version_1_scores_and_is_written_as_it_was():
    """Its scores are those of the code that wrote it, which knew no conflicts between rows."""
    given = json.loads(Path(__file__).with_name("model-v1.json").read_text())
    rows = pa.table({"a": [own for own, _ in catalogue(12)]})
    assert nearjoin.dedup(rows, on="a", model=given).model == given
    scores = pairs_of(nearjoin.join(rows, on="a", model=given))
    assert sum(scores.values()) == pytest.approx(1.60572, abs=1e-5)


@pytest.mark.parametrize("engine_name", ["spark"], indirect=True)
@pytest.mark.slow
def test_both_engines_learn_and_find_the_same(table):
    rows = with_duplicates(200, 100)
    whole, left, right = table_of(rows), table_of(rows[:200]), table_of(rows[200:])
    here, there = nearjoin.link(left, right, on=ON), nearjoin.link(table(left), table(right), on=ON)
    assert (there.model, pairs_of(there.links)) == (here.model, pairs_of(here.links))
    here, there = nearjoin.dedup(whole, on=ON), nearjoin.dedup(table(whole), on=ON)
    assert (there.model, clustered_pairs(there)) == (here.model, clustered_pairs(here))


def test_ids_the_order_of_rows_and_the_names_of_columns_do_not_matter(model):
    rows = with_duplicates(300, 150)
    random.Random(5).shuffle(rows)
    renamed = table_of(rows, range(9000, 8550, -1)).rename_columns(["id", *"abcde"])
    other = nearjoin.dedup(renamed, on=list("abcde")).model
    for column, name in zip(other["columns"], ON, strict=True):
        column["name"] = name
    assert other == model


@ON_SPARK_SLOW
def test_a_cluster_larger_than_the_number_of_candidates_is_whole(table):
    rows, draw, size = with_duplicates(300, 100), random.Random(2), 6 * PARTNERS
    rows += [mistyped(rows[299], draw) for _ in range(size)] + [rows[298]] * size
    found = clustered_pairs(nearjoin.dedup(table(table_of(rows)), on=ON))
    assert_nearly({b for a, b in found if a == 299}, range(400, 400 + size))
    assert {b for a, b in found if a == 298} == set(range(400 + size, 400 + 2 * size))


def test_components_that_are_scored_apart_give_the_same_result(monkeypatch):
    rows = with_duplicates(200, 100)

    def run():
        links = nearjoin.link(table_of(rows[:200]), table_of(rows[200:]), on=ON).links
        return pairs_of(links), clustered_pairs(nearjoin.dedup(table_of(rows), on=ON))

    together, by_component = run(), resolving._by_component
    monkeypatch.setattr(resolving, "_by_component", lambda a, b, _, *c: by_component(a, b, 50, *c))
    assert run() == together


def test_one_wrong_edge_does_not_merge_two_clusters():
    edges = [*combinations(range(4), 2), *combinations(range(4, 8), 2), (3, 4)]
    chances = np.array([0.99] * 12 + [0.97])
    labels = average_linkage(*np.array(edges).T, chances, np.ones(8), 0.5)
    assert labels.tolist() == [0] * 4 + [4] * 4


def test_a_row_joins_a_cluster_of_two_of_which_the_search_gave_only_one():
    left, right, chances = np.array([0, 1]), np.array([1, 2]), np.array([0.99, 0.9])
    assert average_linkage(left, right, chances, np.ones(3), 0.5).tolist() == [0, 0, 0]
    scored = np.append(left, 0), np.append(right, 2), np.append(chances, 0.01)
    assert average_linkage(*scored, np.ones(3), 0.5).tolist() == [0, 0, 2]


def test_a_further_link_of_a_row_is_discounted():
    ends, odds = (np.array([0, 0]), np.array([0, 1])), np.log([6.0, 3.0])
    # No link, the first, the second and both weigh 1, 6, 3 and 18 / 9.
    assert link_chances(ends, odds, (False, True), 1 / 9) == pytest.approx([8 / 12, 5 / 12])


@pytest.mark.parametrize("copies", [1, 3])
def test_how_many_links_a_row_has_is_learned_and_kept_in_the_model(copies):
    rows, draw = people(200, 1), random.Random(4)
    tables = table_of([mistyped(row, draw) for row in rows[:100] * copies]), table_of(rows)
    first = nearjoin.link(*tables, on=ON, match="many-to-one")
    assert_nearly(pairs_of(first.links), {(i, i % 100) for i in range(100 * copies)})
    assert first.model["model_version"] == (2 if copies == 1 else 1)
    assert (first.model.get("further_links", 1) < 0.1) == (copies == 1)
    again = nearjoin.link(*tables, on=ON, match="many-to-one", model=first.model)
    assert (again.model, pairs_of(again.links)) == (first.model, pairs_of(first.links))


def test_rivals_share_a_rows_one_link():
    ends, odds = (np.array([0, 0]), np.array([0, 1])), np.log([6.0, 3.0])
    assert link_chances(ends, odds, (True, True)) == pytest.approx([0.6, 0.3])
    assert link_chances(ends, odds, (False, True)) == pytest.approx([6 / 7, 3 / 4])


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["3 March 1971", "1980-02-29", "01/02/1999", ""], DATE),
        (["$1,299.00", "15.5", "20"], AMOUNT),
        (["2600", "4114"], SHORT),
        (["A stereo turntable with a belt drive and two speeds"], LONG),
    ],
)
def test_the_kind_of_a_column(cells, kind):
    assert kind_of(pa.array(cells)) == kind


def test_swapped_columns_are_noticed_and_a_missing_value_is_no_disagreement(model):
    given, surname, town, born, phone = person = people(300, 1)[0]
    others = [
        [surname, given, town, born, None],
        ["wyxchy", "qjhwcx", town, born, None],
        [given, surname, town, None, phone],
        [given, surname, town, "1899-12-31", phone],
    ]
    found = nearjoin.join(table_of([person]), table_of(others), on=ON, model=model, threshold=1e-3)
    swapped, different, missing, wrong = (pairs_of(found).get((0, i), 0) for i in range(4))
    assert swapped > 0.5 > different
    assert missing > wrong


@ON_SPARK_SLOW
def test_rows_with_no_value_or_in_another_block_match_nothing(table, model):
    person = people(300, 1)[0]
    rows = table_of([person, person, person, [None] * 5, [None] * 5])
    rows = rows.append_column("part", [[1, 1, 2, 1, 1]])
    result = nearjoin.dedup(table(rows), on=ON, block="part", model=model)
    assert ids_of(result.kept) == [0, 2, 3, 4]
    assert result.run["skipped"] == {"null": 2}


def test_equal_rows_match_however_little_there_is_to_learn_from():
    rows = pa.table({"name": ["Corner Bakery", "Old Mill", "Corner Bakery", "corner bakery"]})
    assert clustered_pairs(nearjoin.dedup(rows, on="name")) == {(0, 2), (0, 3), (2, 3)}
    assert pairs_of(nearjoin.link(rows[:2], rows[3:], on="name").links).keys() == {(0, 0)}


def test_near_duplicates_in_a_small_table_of_names():
    firms = read_csv(Path(__file__).parents[2] / "conf/businesses.csv")
    found = clustered_pairs(nearjoin.dedup(firms, on="name"))
    close = clustered_pairs(nearjoin.dedup(firms, on="name", threshold=0.5))
    assert len(found ^ close) <= 3 < len(close)


@pytest.mark.parametrize("count", [0, 1, 2])
def test_tiny_tables(count):
    rows = table_of(people(count, 3))
    assert len(nearjoin.dedup(rows, on=ON).kept) == count
    assert len(nearjoin.link(rows, table_of([]), on=ON).unmatched_left) == count


@pytest.mark.parametrize(
    ("match", "links"), [("one-to-one", 2), ("many-to-one", 3), ("one-to-many", 2)]
)
def test_copies_of_a_row_are_linked_as_the_match_allows(model, match, links):
    person = people(300, 1)[0]
    tables = table_of([person] * 3), table_of([person] * 2)
    assert len(nearjoin.link(*tables, on=ON, model=model, match=match).links) == links


@pytest.mark.parametrize("command", ["dedup", "link", "join"])
def test_a_command_writes_a_model_that_gives_its_result_again(tmp_path, command):
    rows = with_duplicates(200, 100)
    rows[0][0] = "<script>alert(1)</script>"
    parts = [rows[:200], rows[200:]] if command == "link" else [rows]
    paths = [str(tmp_path / f"{number}.parquet") for number in range(len(parts))]
    for part, path in zip(parts, paths, strict=True):
        pq.write_table(table_of(part), path)
    call, first, again = [command, *paths, "--on", ",".join(ON)], tmp_path / "a", tmp_path / "b"
    assert main([*call, "--out", str(first), "--measure", "learned"]) == 0
    assert main([*call, "--out", str(again), "--model", str(first / "model.json")]) == 0

    name = {"dedup": "clusters", "link": "links", "join": "pairs"}[command]
    found = [sorted(rows_of(pq.read_table(next(out.glob(f"{name}*"))))) for out in (first, again)]
    assert found[0] == found[1] != []
    assert json.loads((first / "model.json").read_text())["model_version"] == 1
    assert (again / "model.json").read_bytes() == (first / "model.json").read_bytes()
    assert "<script>alert" not in (first / "report.html").read_text()


@ON_SPARK_SLOW
def test_batches_under_one_model(table, tmp_path, model):
    rows, state = table_of(with_duplicates(300, 150)), str(tmp_path / "state")
    first, second = table(rows[:200]), table(rows[200:])
    assert len(ids_of(nearjoin.dedup(first, on=ON, model=model, state=state).kept)) == 200
    assert_nearly(
        ids_of(nearjoin.dedup(second, on=ON, model=model, state=state).kept), range(200, 300)
    )
    assert nearjoin.dedup(second, on=ON, model=model, state=state).model == model
    with pytest.raises(nearjoin.InputError, match="model"):
        nearjoin.dedup(second, on=ON, model=model | {"bias": 0.0}, state=state)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (lambda model: {"model": model | {"model_version": 4}}, "Upgrade nearjoin"),
        (lambda model: {"model": model | {"model_version": 2}}, "damaged"),
        (lambda model: {"model": model | {"model_version": 2, "further_links": 0}}, "damaged"),
        (lambda model: {"model": model | {"bias": float("nan")}}, "damaged"),
        (lambda model: {"model": model | {"token_rows": [1]}}, "damaged"),
        (lambda _: {"model": {}}, "damaged"),
        (lambda _: {"model": "no-such-model.json"}, "Cannot read"),
        (lambda model: {"model": model, "on": ON[:2]}, "compares 5 columns"),
        (lambda model: {"model": model, "measure": "jaccard", "threshold": 0.5}, "--model is for"),
        (lambda _: {"state": "state"}, "needs one --model"),
        (lambda _: {"tokens": "word:1"}, "--tokens does not go with"),
    ],
)
def test_refusals(model, keywords, message):
    with pytest.raises(nearjoin.InputError, match=message):
        nearjoin.dedup(table_of(people(5, 1)), **{"on": ON} | keywords(model))
