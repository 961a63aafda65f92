"""The benchmark's yardsticks are right, and its command runs."""

import json
import math
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import partial
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from random import Random

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bench import __main__ as command
from bench.answers.checksum import Checksum
from bench.answers.grading import Grade, Pairs
from bench.answers.set_scan import scanned_jaccard_pairs
from bench.answers.sets import jaccard_pairs, tfidf_pairs
from bench.arguments import parse_arguments
from bench.cases import CASES, ON_OTHER_SPARK, ON_SPARK, Peer
from bench.contenders.shared.gram_matrix import read_grams
from bench.job import Job
from bench.outcomes import Comparison, Outcome, Rival
from bench.output.case_tables import case_tables
from bench.text import character_grams
from bench.timing.cores import usable_cores
from bench.timing.memory import memory_of
from bench.timing.turns import Turn, take_turns
from bench.timing.warm_process import warm_process
from bench.timing.whole_process import time_peer, time_python

ROOT = Path(__file__).parents[2]


def write_names(path, count):
    """Short names over few letters, so that many pairs fall exactly on a threshold."""
    random = Random(1)
    names = ["".join(random.choices("abc", k=random.randint(1, 8))) for _ in range(count)]
    names += [None, None, "", " "]
    ids = random.sample(range(10_000), len(names))
    pq.write_table(pa.table({"id": ids, "name": names}), path)
    return dict(zip(ids, names, strict=True))


def write_pairs(path, pairs):
    left, right = zip(*pairs, strict=True)
    pq.write_table(pa.table({"left_id": left, "right_id": right}), path)
    return path


def names_job(folder, threshold):
    options = {"on": "name", "tokens": "char:3", "threshold": float(threshold)}
    return Job((folder / "names.parquet",), options)


def table_rows(text):
    """Of the first table."""
    table = text[text.index("|") :].split("\n\n")[0]
    lines = [line[1:-1].split("|") for line in table.splitlines()]
    headings, _rule, *rows = [[cell.strip() for cell in line] for line in lines]
    return [dict(zip(headings, row, strict=True)) for row in rows]


def comparison_with(peer):
    ours = Outcome([9.0, 2.0, 1.0], 2**30, Grade(8, 8, 0))
    rival = Rival(peer, Outcome([50.0, 40.0, 90.0], 2**31, Grade(8, 6, 1)))
    return Comparison("work", [10], ours, True, [rival])


@pytest.mark.parametrize(
    ("text", "grams"),
    [(" Ａ \t ß", {"a s", " ss"}), ("e\u0301", {"é"}), (" ", set()), (None, set())],
)
def test_text_is_normalised_before_it_is_cut(text, grams):
    assert character_grams(text, 3) == grams


@pytest.mark.parametrize("threshold", ["0.2", "0.5", "1"])
@pytest.mark.parametrize(
    "answer_of", [jaccard_pairs, partial(jaccard_pairs, block_rows=7), scanned_jaccard_pairs]
)
def test_the_exact_answer_equals_a_loop_over_all_pairs(tmp_path, threshold, answer_of):
    names = write_names(tmp_path / "names.parquet", 120)
    sets = {key: grams for key, name in names.items() if (grams := character_grams(name, 3))}
    pairs = [
        (a, b)
        for a, b in combinations(sorted(sets), 2)
        if Fraction(len(sets[a] & sets[b]), len(sets[a] | sets[b])) >= Fraction(threshold)
    ]
    answer = answer_of(names_job(tmp_path, threshold))
    grade = answer.grade(write_pairs(tmp_path / "pairs.parquet", pairs))
    assert grade == Grade(expected=len(pairs), found=len(pairs), wrong=0)


@pytest.mark.parametrize("threshold", [0.6, 1])
def test_the_exact_tfidf_answer_equals_a_loop_over_all_pairs(tmp_path, threshold):
    names = write_names(tmp_path / "names.parquet", 120)
    sets = {key: grams for key, name in names.items() if (grams := character_grams(name, 3))}
    counts = Counter(gram for grams in sets.values() for gram in grams)

    def mass(grams):
        return sum((math.log((1 + len(sets)) / (1 + counts[gram])) + 1) ** 2 for gram in grams)

    def cosine(a, b):
        return round(mass(a & b) / math.sqrt(mass(a) * mass(b)), 12)

    pairs = [
        (a, b) for a, b in combinations(sorted(sets), 2) if cosine(sets[a], sets[b]) >= threshold
    ]
    answer = tfidf_pairs(names_job(tmp_path, threshold), 7)
    assert answer.grade(write_pairs(tmp_path / "pairs.parquet", pairs)).exact


def test_the_peers_grams_overlap_as_those_of_the_definition(tmp_path):
    names = ["Ａbab  ab", None, "ab", "a", " ", "ABA", "ß😀ab", "ss😀"]
    pq.write_table(pa.table({"id": range(len(names)), "name": names}), tmp_path / "names.parquet")
    ids, matrix = read_grams(names_job(tmp_path, 1))
    sets, counts = [character_grams(names[row], 3) for row in ids], matrix.toarray().astype(int)
    assert ids.tolist() == [0, 2, 3, 5, 6, 7]
    assert (counts @ counts.T).tolist() == [[len(a & b) for b in sets] for a in sets]


def test_a_checksum_confirms_only_its_own_pairs(tmp_path):
    result = write_pairs(tmp_path / "pairs.parquet", [(1, 2), (3, 4)])
    assert Checksum(2, 10).confirm(result).grade(result) == Grade(2, 2, 0)
    assert Checksum(2, 11).confirm(result) is None
    assert Checksum(3, 10).confirm(result) is None


def test_repeated_reversed_and_false_pairs_earn_no_recall(tmp_path):
    answer = Pairs(np.array([1, 3]), np.array([2, 4]))
    grade = answer.grade(write_pairs(tmp_path / "pairs.parquet", [(1, 2), (1, 2), (4, 3), (5, 6)]))
    assert grade == Grade(expected=2, found=1, wrong=3)
    assert grade.recall == 0.5
    assert not grade.exact


def test_memory_includes_the_processes_that_a_contender_starts():
    holder = "held = b'x' * 200_000_000; print(flush=True); input()"
    starter = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {holder!r}])"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", starter], **pipes) as process:
        process.stdout.readline()
        measured = memory_of(process.pid)
        process.communicate(b"\n")
    assert measured.driver < 200_000_000 < measured.worker < measured.total < 300_000_000


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux pins processes")
def test_a_timed_process_is_held_to_its_cores_and_the_harness_is_not(tmp_path):
    before, seen = usable_cores(), tmp_path / "cores"
    time_python(
        ["-c", f"import os; open({str(seen)!r}, 'w').write(str(os.sched_getaffinity(0)))"], 1, seen
    )
    assert (seen.read_text(), usable_cores()) == (str({before[0]}), before)


def test_programs_alternate_and_only_a_cold_first_run_is_warm_up():
    order = []

    def program(name, *seconds):
        times = iter(seconds)
        return lambda: order.append(name) or Turn(next(times), Path(), cold=name == "a")

    programs = {"a": program("a", 9, 2, 1), "b": program("b", 15, 25), "c": program("c", 70)}
    turns = take_turns(programs, repeats=2, slow_repeats=1)
    assert "".join(order) == "abcaba"
    assert [[turn.seconds for turn in runs] for runs in turns.values()] == [[2, 1], [15, 25], [70]]


def test_a_whole_process_has_its_memory_measured_and_its_failure_shown(tmp_path):
    holder = "import time; held = b'x' * 200_000_000; del held; time.sleep(0.5)"
    assert 200_000_000 < time_python(["-c", holder], 1, tmp_path).memory.total < 300_000_000
    with pytest.raises(RuntimeError, match=r"No module named 'bench\.contenders\.nonesuch'"):
        time_peer("nonesuch", {}, 1, Job((), {}), tmp_path)


def test_a_run_that_compiles_is_cold(tmp_path):
    (tmp_path / "one.py").write_text("import numba\nnumba.njit(cache=True)(lambda: 1)()")
    runs = [time_python([str(tmp_path / "one.py")], 1, tmp_path) for _ in range(2)]
    assert [run.cold for run in runs] == [True, False]


@pytest.mark.parametrize(
    ("contender", "package", "needless"),
    [
        ("rensa_lsh", "rensa", set()),
        ("sparse_topn", "sparse_dot_topn", {"numba"}),
        ("faiss_flat", "faiss", {"numba", "scipy"}),
    ],
)
def test_a_peer_imports_only_what_it_needs(contender, package, needless):
    if not find_spec(package):
        pytest.skip(f"needs {package}: scripts/benchmark installs it")
    program = f"import sys, bench.contenders.{contender}; print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", program], cwd=ROOT / "scripts", text=True
    )
    others = {"nearjoin", "pyspark", "rensa", "sparse_dot_topn", "faiss", *needless} - {package}
    assert not others & set(loaded.split())


def test_memory_and_another_copy_on_spark_get_ratios():
    comparison = comparison_with(Peer("peer", "file", memory_target=0.5))
    for label, seconds in ((ON_SPARK, 3.0), (ON_OTHER_SPARK, 2.0)):
        comparison.rivals.append(Rival(Peer(label, ""), Outcome([seconds], 1, Grade(8, 8, 0))))
    rows = table_rows(case_tables([comparison]).split("\n\n")[-1])
    assert [(row["measured"], row["met"]) for row in rows] == [("0.50", "yes"), ("1.50", "no")]


def test_a_prepared_answer_grades_the_command(tmp_path, monkeypatch):
    write_names(tmp_path / "places.parquet", 100)
    call = ["", "places-rensa-0.5", "--rows", "90", "--data", str(tmp_path), "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", [*call, "--prepare"])
    assert command.main() == 0
    assert not (tmp_path / "tables.md").exists()
    monkeypatch.setitem(CASES, call[1], replace(CASES[call[1]], answer=lambda _: 1 / 0))
    monkeypatch.setattr(sys, "argv", [*call, "--no-peers", "--repeats", "1"])
    assert command.main() == 0
    [row] = table_rows((tmp_path / "tables.md").read_text().split("\n\n")[-1])
    assert (row["runs"], row["missed"], row["wrong"]) == ("1", "0", "0")


def test_a_contender_that_fails_is_named():
    with (
        pytest.raises(RuntimeError, match="nonesuch failed"),
        warm_process("nonesuch", Job((), {}), 1),
    ):
        pass


def test_a_row_gives_the_ratio_of_medians():
    [row] = table_rows(case_tables([comparison_with(Peer("peer", "file", target=25))]))
    assert list(row.values())[2:] == [
        *("peer", "2.00", "50.00", "3", "25.00", "25", "yes", "1", "0.7500")
    ]


@pytest.mark.parametrize(
    ("peer", "kept_promise", "verdict"),
    [
        ({"target": 26}, True, "no"),
        ({"target": 2}, False, "no: not exact"),
        ({"target": 2, "least_recall": 0.95}, True, "void: peer's recall under 0.95"),
        ({}, True, ""),
    ],
)
def test_a_target_is_met_only_by_a_right_result_and_a_fair_peer(peer, kept_promise, verdict):
    comparison = replace(comparison_with(Peer("peer", "file", **peer)), kept_promise=kept_promise)
    assert table_rows(case_tables([comparison]))[0]["met"] == verdict


def test_parts_add_to_one_folder_and_a_failed_one_stops_no_other(tmp_path, monkeypatch):
    def compare(case, _settings):
        if case is CASES["places-mllib"]:
            raise RuntimeError("broken")
        return comparison_with(case.peers[0])

    def run(*names):
        folders = ["--data", str(tmp_path), "--out", str(tmp_path)]
        monkeypatch.setattr(sys, "argv", ["benchmark", *names, *folders])
        return command.main()

    (tmp_path / "places.parquet").touch()
    monkeypatch.setattr(command, "compare", compare)
    assert run("places-mllib", "places-tfidf") == 1
    assert run("places-rensa-0.8") == 0
    rows = table_rows((tmp_path / "tables.md").read_text())
    assert [row["peer"] for row in rows] == ["rensa LSH, verified", "sparse_dot_topn"]
    saved = json.loads((tmp_path / "figures/places-tfidf.json").read_text())
    assert saved["figures"]["ours"]["seconds"] == [9, 2, 1]
    assert (tmp_path / "cases.png").exists() == bool(find_spec("matplotlib"))


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ([], "--data or NEARJOIN_DATA"),
        (["--data", ROOT / "conf"], "places.parquet"),
        (["--data", ROOT / "conf", "nonesuch"], "choose from places-rensa"),
        (["--data", ROOT / "conf", "febrl-link"], "dataset4a.csv"),
        (["--repeats", "0"], "1 or more"),
        (
            ["--data", ROOT / "conf", "filters", "--workload", "retail-jaccard-0.8"],
            "retail.parquet",
        ),
        (["growth", "--rows", "1"], "2 or more"),
        (["records", "--spark-lib", ROOT], "holds no package nearjoin"),
        (["records", "--spark-lib", ROOT / "lib", "--no-spark"], "leave out --no-spark"),
    ],
)
def test_a_mistaken_call_is_explained(arguments, remedy, monkeypatch, capsys):
    monkeypatch.delenv("NEARJOIN_DATA", raising=False)
    with pytest.raises(SystemExit, match="2"):
        parse_arguments(list(map(str, arguments)))
    assert remedy in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "package", "least_recall"),
    [
        ("places-rensa-0.5", "rensa", 0.9),
        ("places-setsimilaritysearch", "SetSimilaritySearch", 1),
        ("places-tfidf", "sparse_dot_topn", 1),
    ],
)
def test_a_peer_finds_its_share_of_pairs_and_no_wrong_one(tmp_path, name, package, least_recall):
    if not find_spec(package):
        pytest.skip(f"needs {package}: scripts/benchmark installs it")
    write_names(tmp_path / "names.parquet", 300)
    case = CASES[name]
    job, [peer] = Job((tmp_path / "names.parquet",), case.options), case.peers
    turn = time_peer(peer.contender, peer.settings, 2, job, tmp_path / "result")
    grade = case.answer(job).grade(turn.result)
    assert grade.expected > 100
    assert grade.recall >= least_recall
    assert not grade.wrong


@pytest.mark.slow
def test_both_sides_of_a_case_run_and_are_graded(tmp_path, monkeypatch):
    write_names(tmp_path / "places.parquet", 300)
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "scripts"), prepend=":")  # For Spark's workers.
    folders = ["--data", str(tmp_path), "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["benchmark", "places-mllib", "--repeats", "1", *folders])
    assert command.main() == 0
    [row] = table_rows((tmp_path / "tables.md").read_text())
    assert row["nearjoin recall"] == "1"
    # Three tables find a pair at 0.5 with chance 7/8. An exclusive threshold would lose far more.
    assert float(row["peer recall"]) > 0.8
