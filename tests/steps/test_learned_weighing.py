"""The evidence of pairs, against its plain definitions."""

import random
import re
from dataclasses import replace
from math import log, sqrt

import numpy as np
import pyarrow as pa
import pytest

from nearjoin.steps.learned.cells import cells_of
from nearjoin.steps.learned.frequencies import TRIGRAMS, Frequencies
from nearjoin.steps.learned.kinds import AMOUNT, DATE, LONG, SHORT
from nearjoin.steps.learned.model import Model
from nearjoin.steps.learned.weighing import first_of_each_pair, pack_records, weigh_pairs

KINDS = (SHORT, LONG, AMOUNT, DATE)
LEFT, RIGHT = np.random.default_rng(0).integers(0, 150, (2, 1500))


@pytest.fixture(scope="module")
def fields():
    draw = random.Random(0)
    rows = [
        [
            "".join(draw.choices("ab語𠀀", [5, 5, 1, 1], k=draw.choice([0, 1, 3, 4, 5, 39, 45]))),
            "".join(draw.choices("aÉ1 -\0", k=draw.randrange(30))),
            draw.choice(["", "none", "0", "$1,200.50", "-3.25", "17"]),
            draw.choice(["", "2024-01-31", "31/01/2024", "Feb 3, 2021"]),
        ]
        for _ in range(150)
    ]
    return pa.array(rows)


@pytest.fixture(scope="module")
def model(fields):
    model = Model(tuple("abcd"), KINDS, Frequencies.of_sample(cells_of(fields, KINDS), len(KINDS)))
    return replace(model, weights=tuple(np.linspace(1, 2, len(model.names))))


def pairs_with(fields):
    ends = {"left": LEFT, "right": RIGHT}
    ids = {f"{end}_id": rows for end, rows in ends.items()}
    return pa.table(ids | {f"{end}_fields": fields.take(rows) for end, rows in ends.items()})


def edits(a, b):
    table = [[max(i, j) for j in range(len(b) + 1)] for i in range(len(a) + 1)]
    for i in range(1, len(a) + 1):
        for j in range(1, len(b) + 1):
            replaced = table[i - 1][j - 1] + (a[i - 1] != b[j - 1])
            table[i][j] = min(table[i - 1][j] + 1, table[i][j - 1] + 1, replaced)
            if i > 1 and j > 1 and (a[i - 2], a[i - 1]) == (b[j - 1], b[j - 2]):
                table[i][j] = min(table[i][j], table[i - 2][j - 2] + 1)
    return table[-1][-1]


def test_few_edits_count_an_exchange_as_one_and_stop_at_forty_letters(model, fields):
    texts = [row[0][:40] for row in fields.to_pylist()]
    expected = [
        max(1 - 2 * edits(a, b) / max(len(a), len(b)), 0) if a and b else 0
        for a, b in ((texts[left], texts[right]) for left, right in zip(LEFT, RIGHT, strict=True))
    ]
    found = model.evidence(pairs_with(fields))[:, model.names.index((0, "few edits"))]
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("place", "cells"), [(1, (1, 2)), (4, (0, 4))], ids=["column", "row"])
def test_trigrams_give_the_cosine_of_weighted_sets(model, fields, place, cells):
    tokens = cells_of(fields, KINDS).trigrams
    weights = model.frequencies.weights(tokens, TRIGRAMS, by_column=place < len(KINDS))
    runs = (slice(*tokens.offsets[np.add(4 * row, cells)]) for row in range(len(fields)))
    sets = [dict(zip(tokens.values[run], weights[run] ** 2, strict=True)) for run in runs]
    expected = [
        sum(a[token] for token in a.keys() & b) / (sqrt(sum(a.values()) * sum(b.values())) or 1)
        for a, b in ((sets[left], sets[right]) for left, right in zip(LEFT, RIGHT, strict=True))
    ]
    found = model.evidence(pairs_with(fields))[:, model.names.index((place, "trigrams"))]
    assert found == pytest.approx(expected, abs=1e-6)


def conflicts(texts, left, right):
    """The four weights of `compare_tokens`, for rows of one cell."""

    def tokens(text):
        codes = {code.replace("-", "") for code in text.split() if re.search(r"\d", code)}
        return codes, set(re.findall(r"\w+", text)), re.sub(r"\W", "", text)

    rows = list(map(tokens, texts))

    def weight(token, kind):
        count = sum(token in row[kind] for row in rows)
        return log(len(rows) + 1) + 0.01 - log(count if count > 2 else 2 * len(rows) / 500)

    def has(row, kind, token):
        half = len(token) // 2
        parts = [token[:half], token[half:]] if kind and half > 2 else [token]
        return token in row[kind] or any(len(part) > 2 and part in row[2] for part in parts)

    def are_alike(a, b):
        most = min(len(a), len(b))
        head = max(n for n in range(most + 1) if a[:n] == b[:n])
        tail = max(n for n in range(most - head + 1) if a[len(a) - n :] == b[len(b) - n :])
        return 2 * (head + tail) >= max(len(a), len(b))

    for a, b in zip(left, right, strict=True):
        sides = (rows[a], rows[b]), (rows[b], rows[a])
        mine, theirs = ([c for c in one[0] if not has(other, 0, c)] for one, other in sides)
        lone = [(min(weight(c, 0), weight(d, 0)), are_alike(c, d)) for c in mine for d in theirs]
        held = (c for one, other in sides for c in one[0] if len(c) > 3 and has(other, 0, c))
        words = ([weight(w, 1) for w in one[1] if not has(other, 1, w)] for one, other in sides)
        yield (
            max((weight(code, 0) for code in held), default=0),
            max((value for value, _ in lone), default=0),
            max((value for value, alike in lone if alike), default=0),
            min(max(each, default=0) for each in words),
        )


def test_conflicts_of_codes_and_words():
    draw = random.Random(1)
    texts = ["".join(draw.choices("aaabb1- ", k=draw.randrange(24))) for _ in range(150)]
    fields = pa.array([[text, "92.5"] for text in texts])
    kinds = LONG, AMOUNT
    model = Model(("a", "b"), kinds, Frequencies.of_sample(cells_of(fields, kinds), 2))
    evidence = model.evidence(pairs_with(fields))
    expected = np.array([*conflicts(texts, LEFT, RIGHT)]) / log(150) * [1, -1, -1, -1]
    expected[:, 2:] *= evidence[:, [model.names.index((2, "trigrams"))]]
    assert (np.count_nonzero(expected, axis=0) > 30).all()
    assert evidence[:, -4:] == pytest.approx(expected, abs=1e-6)


def test_packed_records_have_the_odds_of_their_fields(model, fields):
    records = pa.record_batch({"id": np.arange(len(fields)), "value": fields})
    [packed] = pack_records(KINDS, [records])
    found = pa.Table.from_batches(weigh_pairs(model, pairs_with(packed["value"]).to_batches(400)))
    expected = model.log_odds(model.evidence(pairs_with(fields)))
    assert found["log_odds"].to_pylist() == expected.tolist()


@pytest.mark.parametrize("size", [1, 2, 5])
def test_a_pair_stays_once_wherever_its_batch_ends(size):
    rows = pa.table({"left_id": [1, 1, 1, 2, 2], "right_id": [2, 3, 3, 3, 3], "score": range(5)})
    found = pa.Table.from_batches(first_of_each_pair(rows.to_batches(size)))
    assert found["score"].to_pylist() == [0, 1, 3]
