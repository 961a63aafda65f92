import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oracle
from nearjoin import InputError
from nearjoin.records.order import TokenOrder
from nearjoin.records.ragged import Ragged, first_equal_rows
from nearjoin.records.sets import SetEncoder
from nearjoin.records.tokens import ArrayElements, parse_tokens
from without_spark import LocalJob

LAST = 2**63 - 1


def rows_of(ragged):
    return [row.tolist() for row in np.split(ragged.values, ragged.offsets[1:])[:-1]]


def encoded(tokeniser, column):
    """Each row's tokens, after a trip through the shuffle's format."""
    table = pa.table({"value": column})
    encoder = SetEncoder(tokeniser).fitted_to(table[::2])
    records, rows, _ = encoder.encode(table)
    by_row = dict(zip(rows, rows_of(encoder.unpack(encoder.pack(records)).tokens), strict=True))
    return [by_row.get(row, []) for row in range(len(column))]


def assert_same_overlaps(found, expected):
    assert all(tokens == sorted(set(tokens)) for tokens in found)
    assert [len(set(a) & set(b)) for a in found for b in found] == [
        len(a & b) for a in expected for b in expected
    ]


@pytest.mark.parametrize(
    ("frequent", "rare", "size"), [(1, 0, 2), (300, 40, 2), (65_000, 536, 2), (65_000, 537, 8)]
)
def test_short_names_keep_the_order_of_tokens_if_they_fit(frequent, rare, size):
    encoder = SetEncoder(ArrayElements()).fitted_to(pa.table({"value": [[*range(frequent)]] * 2}))
    arrays = [[*range(0, frequent, step), *range(-rare, 0, 9 * step)] for step in (1, 2, 3, 200)]
    arrays += [[*range(frequent)]] * 3 + [[0, *range(-rare, 0)]]
    records = encoder.encode(pa.table({"value": arrays})).records
    unpacked = encoder.unpack(encoder.pack(records))
    assert unpacked.sizes.tolist() == [len(set(array)) for array in arrays]
    unpacked.shorten_names()
    assert unpacked.tokens.values.itemsize == size
    assert np.array_equal(unpacked.tokens.offsets, records.tokens.offsets)
    own, short = (np.unique(s.tokens.values, return_inverse=True)[1] for s in (records, unpacked))
    assert np.array_equal(own, short)


@pytest.mark.parametrize(
    "tokens", ["char:1", "char:3", "char:7", "word:1", "word:3", "split:,", "split:, ", "split:ab"]
)
@given(texts=st.lists(st.none() | st.text("abAB ,,\t\x00é中の\u093fक1-", max_size=60), max_size=8))
def test_text_gives_the_tokens_of_the_definition(tokens, texts):
    found = encoded(parse_tokens(tokens), pa.array(texts, pa.string()))
    assert_same_overlaps(found, [oracle.tokens_of(text, tokens) for text in texts])


@pytest.mark.parametrize(
    ("elements", "kind"),
    [
        (st.integers(-40, 40) | st.sampled_from([LAST, -LAST - 1]), pa.list_(pa.int64())),
        (st.text("aA\x00é ", max_size=5), pa.large_list(pa.large_string())),
    ],
)
@given(data=st.data())
def test_arrays_give_their_elements_as_they_are(elements, kind, data):
    arrays = data.draw(st.lists(st.none() | st.lists(st.none() | elements, max_size=70)))
    found = encoded(ArrayElements(), pa.array([[], *arrays], kind)[1:])
    assert_same_overlaps(found, [oracle.tokens_of(array) for array in arrays])


def test_a_tab_separates_although_it_is_white_space():
    found = encoded(parse_tokens("split:\\t"), pa.array(["new  york\tparis", "New York", "new"]))
    assert_same_overlaps(found, [{"new york", "paris"}, {"new york"}, {"new"}])


def test_renaming_is_one_to_one_even_on_the_names_it_hands_out():
    order = TokenOrder(np.array([5, LAST - 2, 9]))
    tokens = np.array([5, 9, LAST, LAST - 1, LAST - 2, LAST - 3, 0])
    (renamed,) = rows_of(order.sets_of(Ragged(np.array([0, len(tokens)]), tokens.copy())))
    assert len(renamed) == len(tokens)


def test_rows_whose_hashes_collide_stay_apart():
    rows = Ragged(np.arange(5), np.array([1, 2, 1, 1], np.uint8))
    firsts = first_equal_rows(rows, np.array([0, 0, 0, 7]), np.array([0, 0, 0, 7]))
    assert firsts.tolist() == [0, 1, 0, 3]


@pytest.mark.parametrize("tokens", ["char", "char:0", "char:x", "word:-1", "split:", "gram:3"])
def test_bad_token_options_are_refused(tokens):
    with pytest.raises(InputError, match="--tokens"):
        parse_tokens(tokens)


@pytest.mark.parametrize("tokens", ["char:3", "word:2"])
def test_chinese_sentences_one_character_apart_match(tokens):
    sentence = "今天早上我们沿着河边的小路一直走到山脚下然后在那家老茶馆里坐着聊了很久的往事才回"
    assert len(sentence) == 40
    rows = [(1, sentence), (2, sentence.replace("老", "新"))]
    assert list(LocalJob(rows, limit=0.7, tokens=tokens).pairs()) == [(1, 2)]


@pytest.mark.parametrize("tokens", ["char:3", "word:1"])
def test_unrelated_lines_in_other_scripts_do_not_match(tokens):
    lines = [
        "القطة نائمة على الكرسي",
        "السوق مفتوح حتى المساء",
        "오늘 날씨가 좋다",
        "기차가 늦게 왔어요",
    ]
    lines += ["किताब मेज़ पर", "कातिब बाज़ार गया"]
    assert LocalJob(list(enumerate(lines)), limit=0.2, tokens=tokens).pairs() == {}


def test_a_vowel_sign_does_not_split_a_word():
    assert len(encoded(parse_tokens("word:1"), pa.array(["किताब"]))[0]) == 1


def test_composed_and_decomposed_text_score_one():
    rows = [(1, "Caf\u00e9"), (2, "CAFE\u0301")]
    assert LocalJob(rows, limit=1, tokens="char:3").pairs() == {(1, 2): 1}
