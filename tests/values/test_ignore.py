import pyarrow as pa
import pytest

import nearjoin
from nearjoin.cli.preview_tokens import normalised
from nearjoin.options import parse_ignore
from tables import ON_SPARK_SLOW, pairs_of


@pytest.mark.parametrize(
    ("ignore", "text", "expected"),
    [
        ("accents", "Crème Bru\u0302lée, Việt İzmir", "creme brulee, viet izmir"),
        (
            "accents",
            "Łódź Đà Ørsted Æsir Œuvre Þór Ħamrun Iğdır ǿ ǣ",
            "lodz da orsted aesir oeuvre thor hamrun igdir o ae",
        ),
        ("accents", "Άθήνα ёлка за\u0301мок", "αθηνα елка замок"),
        ("accents", "हिंदी مُحَمَّد ที่นี่ がぎ 한글", "हिंदी مُحَمَّد ที่นี่ がぎ 한글"),
        ("accents", "co\xadop \u200b e\u200d\u0301 \ufeff", "coop e"),
        ("punctuation", " (Smith & Sons),  Ltd. — €5+ ", "smith sons ltd 5"),
        ("punctuation", "café\u200e「東京」❤\ufe0f!", "café 東京"),
        ("punctuation", "...", ""),
        ("accents,punctuation", "L’Été-2", "l ete 2"),
    ],
)
def test_what_is_left(ignore, text, expected):
    assert normalised(text, parse_ignore(ignore)) == expected


@ON_SPARK_SLOW
@pytest.mark.parametrize(
    "keywords",
    [
        {"threshold": 1},
        {"threshold": 1, "measure": "tfidf", "tokens": "word:2"},
        {"threshold": 1, "tokens": "split:;"},
        {"radius": 0, "measure": "levenshtein"},
    ],
)
def test_every_way_to_compare_text_ignores_them(table, keywords):
    rows = table(
        pa.table({"id": [0, 1, 2, 3], "v": ["Café-Noir; Łódź", "cafe noir ;lodz.", "?", "!"]})
    )
    assert not pairs_of(nearjoin.join(rows, on="v", **keywords))
    pairs = nearjoin.join(rows, on="v", ignore=["accents", "punctuation"], **keywords)
    assert list(pairs_of(pairs)) == [(0, 1)]


def test_a_separator_still_separates():
    rows = pa.table({"v": ["a-b;c", "c;a b", "a;b;c"]})
    pairs = nearjoin.join(rows, on="v", tokens="split:;", ignore="punctuation", threshold=1)
    assert list(pairs_of(pairs)) == [(0, 1)]


def test_a_state_holds_to_what_it_ignores(tmp_path):
    def kept(row_id, text, **more):
        rows = pa.table({"id": [row_id], "v": [text]})
        return len(nearjoin.dedup(rows, on="v", threshold=1, state=str(tmp_path), **more).kept)

    assert [kept(1, "café", ignore="accents"), kept(2, "cafe", ignore=["accents"])] == [1, 0]
    with pytest.raises(nearjoin.InputError, match="was made with ignore"):
        kept(3, "café")
