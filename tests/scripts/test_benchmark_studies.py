"""The studies plant what they say, and run the real join."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bench.made_tables import planted_hashes
from bench.settings import Settings
from bench.studies.catalogue import STUDIES
from bench.studies.constructions import measure, suited_cases
from bench.studies.filters import Contest, Entrant, compare_filters
from bench.studies.filters_report import report_filters
from bench.studies.growth import Point, measure_growth
from bench.studies.planted import SHAPES
from bench.studies.prediction import predictions
from bench.studies.rows import Line, measure_lines
from bench.studies.stages import Seconds
from bench.studies.workloads import WORKLOADS


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.name)
def test_pairs_are_planted_exactly_at_the_threshold(shape):
    planted = shape.plant(60)
    left, right = (list(map(set, planted.tables[side]["value"].to_pylist())) for side in (0, -1))
    assert planted.count == 30
    for a, b in zip(left[:30], right[30:], strict=True):
        assert len(a & b) == shape.threshold * len(a | b if shape.self_join else a)
    assert (
        planted.recall(pa.table({"left_id": [0, 0, 1, 30], "right_id": [30, 30, 2, 60]})) == 1 / 30
    )


@pytest.fixture(scope="module")
def baskets():
    random = np.random.default_rng(0)
    return [random.choice(12, 9, replace=False).tolist() for _ in range(150)]


@pytest.fixture(scope="module")
def contest(baskets, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    pq.write_table(pa.table({"id": range(150), "items": baskets}), folder / "retail.parquet")
    return compare_filters(WORKLOADS["retail-jaccard-0.8"], folder, None, 1)


def test_every_exact_family_finds_the_pairs_of_brute_force(contest, baskets):
    pairs = sum(5 * len(a & b) >= 4 * len(a | b) for a, b in combinations(map(set, baskets), 2))
    names = {entrant.name for entrant in contest.forced}
    assert names == {"prefix", "adjacent", "turan", "covering", "scan"}
    assert contest.agrees
    assert [count for count, _ in contest.auto.answers] == [pairs]


def test_as_many_pairs_but_other_ones_are_a_difference(contest):
    ((count, checksum),) = contest.auto.answers
    wrong = replace(contest, auto=replace(contest.auto, answers={(count, checksum + 1)}))
    assert not wrong.agrees
    assert "DIFFER" in report_filters([wrong])


def test_the_report_compares_auto_with_the_best_family_that_ran(contest):
    def entrant(name, *runs):
        return Entrant(name, contest.auto.estimate, [Seconds(*run) for run in runs], 1, {(7, 0)})

    forced = [entrant("a", (1, 4)), entrant("b", (4, 2)), entrant("c")]
    lines = report_filters([Contest("w", entrant("auto", (2, 4)), forced)]).splitlines()
    assert [cell.strip() for cell in lines[2].split("|")[4:7]] == ["a", "1.20", "2.00"]
    assert "predicted" in lines[-1]


@pytest.mark.slow
def test_each_randomised_family_finds_most_planted_pairs():
    points = list(measure_growth(400, 1, seed=0))
    assert len({(point.shape, point.family) for point in points}) == 6
    # Pairs in a small universe are missed together, so one seed may be well under the promise.
    assert all(point.recall > 0.5 and point.keys >= point.rows for point in points)


def test_the_plot_is_a_png(tmp_path):
    pytest.importorskip("matplotlib", reason="only scripts/benchmark installs Matplotlib")
    from bench.studies.growth_plot import plot_growth

    points = [Point("sets", n, family, "", n, n, n, 1) for n in (10, 40) for family in "abc"]
    plot_growth(points, 0.9, tmp_path / "images" / "growth.png")
    assert (tmp_path / "images" / "growth.png").read_bytes().startswith(b"\x89PNG")


def test_the_lines_of_rows_span_a_factor_of_sixteen_and_agree():
    options = WORKLOADS["hashes-hamming-3"].options
    prefix, auto, _ = measure_lines("hashes", planted_hashes(None, 3_200), options, 1)
    assert (prefix.rows, set(prefix.filters)) == ([200, 800, 3_200], {"prefix"})
    assert prefix.pairs == auto.pairs
    assert auto.pairs[-1] > 16
    assert Line("", "", [1, 4, 16], [], [1, 2, 64], []).exponent == pytest.approx(1.5)


def test_a_prediction_is_set_against_the_run_of_the_same_plan():
    sets = np.random.default_rng(0).integers(0, 200, (40_000, 4)).tolist()
    table = pa.table({"id": range(len(sets)), "items": sets})
    found = list(predictions("sets", table, WORKLOADS["retail-jaccard-0.8"].options))
    assert [(each.sampled, each.rows) for each in found] == [(40, 400), (40, 4_000), (40, 40_000)]
    assert 50 < found[2].measured / found[1].measured < 200


@pytest.mark.slow
@pytest.mark.parametrize("case", suited_cases(), ids=lambda case: case.filter)
def test_each_construction_runs_on_its_input(case):
    forced, chosen = measure(case, 300, 1)
    assert forced.facts["filter"] == case.filter
    assert forced.is_right
    assert chosen.is_right
    assert forced.recall > 0.5


@pytest.mark.slow
def test_batches_are_timed_beside_a_run_over_all_the_rows(tmp_path):
    part = STUDIES["batch"].run(Settings(tmp_path, tmp_path, 1, tmp_path, rows=3000, repeats=1))
    for engine in ("local", "warm Spark"):
        assert {"all rows, no state", "1%"} < part.figures["sets"][engine].keys()
