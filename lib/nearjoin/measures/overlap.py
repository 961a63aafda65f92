"""The measures that depend only on two sets' sizes and their overlap."""

from dataclasses import dataclass
from functools import reduce
from math import nan
from typing import Any, NamedTuple, cast

import numpy as np

from nearjoin.jit import Array, compiled_method, inlined, intrinsic, ir, kernel, types
from nearjoin.jit.bits import popcount
from nearjoin.jit.lanes import load_vector, spread
from nearjoin.measures import bounds
from nearjoin.measures.base import Judge, Matches
from nearjoin.measures.bounds import Rule, required_overlap, score_of
from nearjoin.records.bits import words_of
from nearjoin.records.encoding import Records
from nearjoin.records.ragged import Ragged
from nearjoin.records.sets import Sets

_BLOCK = 8


@dataclass(frozen=True)
class OverlapMeasure:
    rule: Rule

    @property
    def is_distance(self) -> bool:
        return self.rule.kind == bounds.HAMMING

    @property
    def is_symmetric(self) -> bool:
        return self.rule.kind not in (bounds.CONTAINMENT, bounds.EITHER_CONTAINED)

    def judge(self, records: Records) -> Judge:
        if (words := words_of(cast(Sets, records))) is not None:
            return _BitJudge(self.rule, words, records.sizes)
        return _OverlapJudge(self.rule, cast(Sets, records).tokens)

    def directed(self, records: Records, matches: Matches) -> Matches:
        if self.rule.kind != bounds.EITHER_CONTAINED:
            return matches
        scores = np.empty(len(matches.score))
        _rescore(self.rule._replace(kind=bounds.CONTAINMENT), records.sizes, matches, scores)
        kept = ~np.isnan(scores)
        return Matches(matches.left[kept], matches.right[kept], scores[kept])


class _OverlapJudge(NamedTuple):
    rule: Rule
    tokens: Ragged

    @compiled_method
    def compare(self, left: int, right: int) -> float:
        offsets, values = self.tokens
        mine = values[offsets[left] : offsets[left + 1]]
        theirs = values[offsets[right] : offsets[right + 1]]
        required = required_overlap(self.rule, len(mine), len(theirs))
        overlap = _overlap_if_at_least(mine, theirs, required)
        return score_of(self.rule, overlap, len(mine), len(theirs)) if overlap >= required else nan


class _BitJudge(NamedTuple):
    rule: Rule
    words: Array
    sizes: Array

    @compiled_method
    def compare(self, left: int, right: int) -> float:
        mine, theirs, overlap = self.words[left], self.words[right], 0
        for word in range(len(mine)):
            overlap += popcount(mine[word] & theirs[word])
        sizes = self.sizes[left], self.sizes[right]
        qualifies = overlap >= required_overlap(self.rule, sizes[0], sizes[1])
        return score_of(self.rule, overlap, sizes[0], sizes[1]) if qualifies else nan


@intrinsic
def _find_shared(_context: Any, mine: Any, _start: Any, theirs: Any, _other_start: Any) -> Any:
    """A bit for each of my _BLOCK tokens from my start on, set if their _BLOCK have it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        one, other = (
            builder.gep(
                context.make_array(signature.args[at])(context, builder, arguments[at]).data,
                [arguments[at + 1]],
            )
            for at in (0, 2)
        )
        block = load_vector(
            builder, one, ir.VectorType(context.get_data_type(mine.dtype), _BLOCK), 2
        )
        tokens = (builder.load(builder.gep(other, [word(place)])) for place in range(_BLOCK))
        equal = (builder.icmp_signed("==", block, spread(builder, t, _BLOCK)) for t in tokens)
        flags = builder.bitcast(reduce(builder.or_, equal), ir.IntType(_BLOCK))
        return builder.zext(flags, word)

    return types.int64(mine, types.int64, theirs, types.int64), emit


@inlined
def _overlap_if_at_least(mine: Array, theirs: Array, required: int) -> int:
    """The exact overlap if it reaches `required`, else some smaller number."""
    if min(len(mine), len(theirs)) >= _BLOCK:
        return _overlap_by_blocks(mine, theirs, required)
    i = j = overlap = 0
    my_spare, their_spare = len(mine) - required, len(theirs) - required
    # Without branches on the tokens, whose order no predictor can learn.
    while i < len(mine) and j < len(theirs):
        if (i - overlap > my_spare) | (j - overlap > their_spare):
            break
        a, b = mine[np.uint64(i)], theirs[np.uint64(j)]
        overlap += a == b
        i += a <= b
        j += b <= a
    return overlap


@inlined
def _overlap_by_blocks(mine: Array, theirs: Array, required: int) -> int:
    """Of two blocks, the one that ends lower can share nothing with what follows the other."""
    i = j = overlap = counted = 0
    my_spare, their_spare = len(mine) - required, len(theirs) - required
    while i < len(mine) and j < len(theirs):
        if (i - overlap > my_spare) | (j - overlap > their_spare):
            break
        # A last block reaches back into the one before, so a token may be found twice.
        start, other = min(i, len(mine) - _BLOCK), min(j, len(theirs) - _BLOCK)
        shared = _find_shared(mine, start, theirs, other) >> (i - start)
        overlap += popcount(shared & ~counted)
        a, b = mine[np.uint64(start + _BLOCK - 1)], theirs[np.uint64(other + _BLOCK - 1)]
        counted = (counted | shared) * (a > b)
        i += _BLOCK * (a <= b)
        j += _BLOCK * (b <= a)
    return overlap


@kernel
def _rescore(rule: Rule, sizes: Array, matches: Matches, scores: Array) -> None:
    for index in range(len(scores)):
        left, right = sizes[matches.left[index]], sizes[matches.right[index]]
        overlap = int(matches.score[index] * min(left, right) + 0.5)
        qualifies = overlap >= required_overlap(rule, left, right)
        scores[index] = score_of(rule, overlap, left, right) if qualifies else nan
