"""An exact Jaccard self-join by a scan of all pairs, for text where nearly all share a token."""

from fractions import Fraction
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from bench.answers.grading import Pairs
from bench.answers.sets import read_sets
from bench.job import Job

_WORDS, _RUN = 8, 2048


def scanned_jaccard_pairs(job: Job) -> Pairs:
    """Each token flips a bit of its set's sketch. Shared ones cancel, so it loses no pair."""
    ids, matrix = read_sets(job)
    order = np.argsort(np.diff(matrix.indptr), kind="stable")
    matrix = matrix[order].sorted_indices()
    sizes, tokens = np.diff(matrix.indptr).astype(np.int64), matrix.indices
    sketches = np.zeros((_WORDS, len(sizes)), np.uint64)
    bits = np.random.default_rng(0).integers(64 * _WORDS, size=matrix.shape[1], dtype=np.uint16)
    places = (bits // 64)[tokens], np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    np.bitwise_xor.at(sketches, places, (np.uint64(1) << (bits % 64).astype(np.uint64))[tokens])
    limit = Fraction(str(job.options["threshold"])).as_integer_ratio()
    found = np.array(_scan(sketches, sizes, matrix.indptr, tokens, *limit), np.int64)
    return Pairs(*np.sort(ids[order][found.reshape(-1, 2).T], axis=0))


@numba.njit  # type: ignore[untyped-decorator]
def _scan(
    sketches: NDArray[Any],
    sizes: NDArray[Any],
    offsets: NDArray[Any],
    tokens: NDArray[Any],
    above: int,
    below: int,
) -> list[int]:
    """The rows of each pair whose Jaccard is at least above / below. Sizes ascend."""
    found, differing = [0][:0], np.empty(_RUN, np.int64)
    for start in range(np.searchsorted(sizes, 1), len(sizes), _RUN):
        for row in range(start + 1, len(sizes)):
            count = min(_RUN, row - start)
            if sizes[start + count - 1] * below < sizes[row] * above:
                continue
            differing[:] = 0
            for word in range(_WORDS):
                mine, theirs = sketches[word, row], sketches[word, start:]
                for place in range(count):
                    differing[place] += _count_bits(mine ^ theirs[place])
            for place in range(count):
                other = start + place
                both = sizes[row] + sizes[other]
                if differing[place] * (below + above) <= both * (below - above):
                    shared = _count_shared(tokens, offsets, row, other)
                    if shared * below >= (both - shared) * above:
                        found.extend([other, row])
    return found


@numba.njit  # type: ignore[untyped-decorator]
def _count_shared(tokens: NDArray[Any], offsets: NDArray[Any], row: int, other: int) -> int:
    i, j, shared = offsets[row], offsets[other], 0
    while i < offsets[row + 1] and j < offsets[other + 1]:
        mine, theirs = tokens[i], tokens[j]
        shared, i, j = shared + (mine == theirs), i + (mine <= theirs), j + (theirs <= mine)
    return shared


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def _count_bits(_typing: Any, word: Any) -> Any:
    return numba.int64(word), lambda _context, builder, _signature, given: builder.ctpop(*given)
