"""The report's page, from given facts and findings. Nothing here needs an engine."""

import re
from html.parser import HTMLParser

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearjoin.cli import reporting
from nearjoin.options import Options
from nearjoin.report import charts, templates
from nearjoin.report.differences import side_by_side
from nearjoin.report.findings import Cluster, Excerpt, Findings, PairSample, choose_pairs
from nearjoin.report.inputs import ReportInputs
from nearjoin.report.page import render_report
from nearjoin.report.pair_samples import histogram_of
from nearjoin.stages.evaluate.removals import KeyedPair

MARKUP = "</bdi><script>alert(1)</script><img src=x onerror=y>{{ 7 * 7 }}&amp;\"'"
FACTS = {
    "version": "1",
    "inputs": ["a.csv"],
    "options": {"on": ["name"], "measure": "jaccard", "threshold": 0.5},
    "filter": "prefix",
    "recall": 1,
    "rows": 1000,
    "rows_by_table": [1000],
    "skipped": {"null": 3},
    "candidates": 400,
    "verified": 30,
    "pairs": 1,
    "removed": 8,
    "partitions": 4,
    "candidates_by_partition": [300, 100],
    "seconds": 1.0,
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(html)
        self.words = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attrs)
        self.text += " " * (tag in {"td", "th", "dd", "div", "em"})

    def handle_data(self, data):
        self.text += data


def criterion(**keywords):
    return Options.parse(False, on="a", **keywords).criterion


def whole(value, name=""):
    return Excerpt(name, value, len(value))


def marked(kind, left, right):
    sides = (side if isinstance(side, Excerpt) else whole(side) for side in (left, right))
    forms = {"same": "{}", "differs": "[{}]", "note": "({})"}
    return tuple(
        "".join(forms[role].format(text) for text, role in pieces)
        for pieces in side_by_side(kind, *sides)
    )


def one_pair(left, right):
    sample = PairSample(
        histogram_of([0.5], criterion(threshold=0.5)), [KeyedPair(1, 2, 0.5)], [], []
    )
    return Findings("text", pairs=sample, excerpts=[{1: left, 2: right}])


@pytest.mark.parametrize(
    ("kind", "left", "right", "expected"),
    [
        (
            "text",
            "Ketlewick Ltd",
            "The Kettlewick Ltd",
            ("Ketlewick Ltd", "[The ]Ke[t]tlewick Ltd"),
        ),
        ("text", "CAFÉ  ﬁn", "café fin", ("CAFÉ  ﬁn", "café fin")),
        ("text", "red house", "green house", ("[red] house", "[green] house")),
        ("set", [1, 2, 5], [2, 5, 9], ("[1], 2, 5", "2, 5, [9]")),
        ("bits", "00FF", "01FF", ("0[0]FF", "0[1]FF")),
        ("vector", [1.0, 2.0, 3.0], [1.1, 4.0, 3.0], ("1, [2], 3", "1.1, [4], 3")),
        ("vector", [1.0], [1.0], ("1", "1")),
    ],
)
def test_differences_are_marked(kind, left, right, expected):
    assert marked(kind, left, right) == expected


def test_what_lies_beyond_a_cut_is_not_called_a_difference():
    assert marked("set", Excerpt("", [1, 3], 50), [2, 3, 7]) == (
        "[1], 3( … the first 2 of 50 elements)",
        "[2], 3, 7",
    )
    assert marked("text", Excerpt("", "new a b", 11), "a b c d")[1] == "a b c d"


def test_long_common_stretches_are_folded():
    assert marked("text", "x" * 500 + " a", "x" * 500 + " b")[0] == (
        f"{'x' * 60}( … 381 characters … ){'x' * 59} [a]"
    )


@given(st.text(max_size=30), st.text(max_size=30))
def test_marking_loses_no_text(left, right):
    sides = side_by_side("text", whole(left), whole(right))
    assert ["".join(piece.text for piece in side) for side in sides] == [left, right]


@pytest.mark.parametrize(
    ("keywords", "scores", "expected"),
    [
        ({"threshold": 0.5}, [0.5, 0.58, 0.599, 1], {"0.5": 1, "0.58": 2, "1": 1}),
        ({"threshold": 1}, [1.0], {"1": 1}),
        ({"measure": "levenshtein", "radius": 2}, [0, 2, 2], {"0": 1, "2": 2}),
        ({"measure": "euclidean", "radius": 0}, [0], {"0": 1}),
        ({"measure": "overlap", "threshold": 3}, [3, 250], {"0": 1, "250": 1}),
        ({"measure": "dot", "threshold": -4}, [-3.9, 9, float("inf")], {"-4": 1, "9": 1}),
        ({"measure": "dot", "threshold": 1}, [], {}),
    ],
)
def test_scores_fall_in_round_bins(keywords, scores, expected):
    bars = charts.score_bars(histogram_of(scores, criterion(**keywords)))
    assert {bar.note.split()[0]: bar.value for bar in bars if bar.value} == expected
    assert len(bars) <= 32


def test_the_pairs_nearest_the_limit_come_first_and_the_best_is_shown_too():
    drawn = [KeyedPair(n, n, n) for n in range(100)]
    for keywords, nearest, best in [
        ({"measure": "overlap", "threshold": 1}, range(10), 99),
        ({"measure": "hamming", "radius": 99}, range(99, 89, -1), 0),
    ]:
        near, others = choose_pairs(drawn, criterion(**keywords))
        assert [pair.score for pair in near] == list(nearest)
        assert (len(others), others[-1].score) == (6, best)


def test_users_text_stays_text_and_nothing_is_fetched():
    options = FACTS["options"] | {"on": [MARKUP], "keep": f"max:{MARKUP}"}
    found = one_pair(whole(MARKUP, MARKUP), whole("\x1b[2J\u202e"))
    html = render_report("join", FACTS | {"inputs": [MARKUP + "\udcff"], "options": options}, found)
    page = Page(html.encode().decode())
    assert page.text.count(MARKUP) == 7
    assert r"\x1b[2J\u202e" in page.text
    assert not page.tags & {"script", "img", "link", "a", "iframe"}
    assert not page.attributes & {"src", "href", "onerror"}
    assert not re.search(r"url\(|@import|https?:", html)


def test_funnel_balance_and_truth():
    curve = [(0.5, 0.5, 1, 0.667), (0.6, 0.9, 0.9, 0.9), (0.7, 1, 0.25, 0.4)]
    truth = [dict(zip(("threshold", "precision", "recall", "f1"), p, strict=True)) for p in curve]
    found = one_pair(whole("a"), whole("b"))
    words = Page(render_report("join", FACTS | {"truth": truth, "set_aside": 2}, found)).words
    assert "All pairs 499,500 Candidates 400 1 in 1,249 Scored 30 1 in 16,650 Pairs 1" in words
    assert "The busiest of 4 tasks tested 3.00 times the mean" in words
    assert "F1 is best, 0.900, at the threshold 0.6" in words
    assert "Skipped 3 Set aside 2" in words


def test_a_batch_is_reported_without_scores_or_earlier_rows():
    facts = FACTS | {"batch": 2, "seen_before": 990, "pairs": None}
    del facts["candidates_by_partition"]
    found = Findings(
        "text",
        removals=PairSample(None, [], [KeyedPair(1, 2, None)], []),
        sizes={3: (1, 8)},
        largest=[Cluster(8, 2, [1])],
        excerpts=[{1: whole("owl", "x")}],
        earlier_rows=100,
    )
    words = Page(render_report("dedup", facts, found)).words
    assert "All pairs 1,045" in words
    assert "8 rows a row of an earlier batch xowl and 7 more" in words
    assert "1 992 992 rows 5 to 8 1 8 rows" in words


def test_very_many_tasks_make_few_bars():
    bars = charts.task_bars(range(100_000))
    assert (len(bars), bars[0].value) == (48, 99_999)


def test_the_template_is_compiled_once_and_the_cache_is_optional(tmp_path, monkeypatch):
    def page():
        return render_report("join", FACTS, one_pair(whole(MARKUP), whole("b")))

    monkeypatch.setattr(templates, "cache_folder", lambda: tmp_path)
    first = page()
    with monkeypatch.context() as patch:
        patch.setattr(templates.jinja2.Environment, "compile", None)
        assert page() == first
    (cached,) = tmp_path.iterdir()
    cached.write_bytes(cached.read_bytes()[:20])
    assert page() == first
    for folder in (tmp_path / "gone", None):
        monkeypatch.setattr(templates, "cache_folder", lambda folder=folder: folder)
        assert page() == first


def test_a_report_that_fails_is_only_a_warning(caplog):
    assert reporting.make_report("join", FACTS, ReportInputs(prepared=None)) is None
    assert "The result has no report" in caplog.text
