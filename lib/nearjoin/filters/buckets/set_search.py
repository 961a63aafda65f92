"""The search that every family of set filters ends in."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from nearjoin.filters.base import Found, Owner, Prices, Search
from nearjoin.filters.buckets.sketch import outline_of, usual_test_seconds
from nearjoin.filters.buckets.splitting import Layer, layers_of
from nearjoin.filters.buckets.sweep import sweep
from nearjoin.jit import Array
from nearjoin.measures.base import SetMeasure
from nearjoin.records.bits import words_of
from nearjoin.records.encoding import Records
from nearjoin.records.sets import Sets


def search_sets(
    search: Search, measure: SetMeasure, owner: Owner, rooms: Array, anchors: Array | None
) -> Iterator[Found]:
    """`rooms` and `anchors` are as in `Layer`. Without anchors no bucket is split."""
    sets, rule = cast(Sets, search.records), measure.rule
    outline, judge = outline_of(sets, rule), measure.judge(sets)
    positions = rooms[:0] if anchors is None else anchors
    whole = Layer(search.buckets, np.arange(len(search.work)), rooms, positions, positions, 0)
    for layer in [whole] if anchors is None else layers_of(search, rule, outline, whole):
        yield from sweep(search, rule, outline, layer, judge, owner)


def set_prices(measure: SetMeasure, records: Records, key_seconds: float) -> Prices:
    sets = cast(Sets, records)
    words = None if len(sets.masses) else words_of(sets)
    steps = (
        len(sets.tokens.values) / max(sets.tokens.rows, 1) if words is None else words.shape[1] / 4
    )
    return Prices(key_seconds, usual_test_seconds(sets, measure.rule), 60e-9 + 5e-9 * steps)
