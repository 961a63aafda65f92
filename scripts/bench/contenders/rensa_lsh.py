"""rensa's MinHash LSH, with every candidate verified, as a Jaccard self-join of text."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from math import ceil
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray
from rensa import RMinHash, RMinHashLSH
from scipy.sparse import csr_array

from bench.contenders.shared.gram_matrix import read_grams, split_rows
from bench.contenders.shared.pair_file import Found, write_pairs
from bench.contenders.shared.process_pool import process_pool
from bench.job import Job, Run

_BATCH_ROWS = 2_000


@contextmanager
def start(cores: int, bands: int, band_hashes: int) -> Iterator[Run]:
    """rensa's index has one thread, so each core gets an index with its share of the bands."""
    with process_pool(cores) as pool:
        for seed in range(cores):  # The workers start and load their code while the file is read.
            pool.submit(_search, csr_array(np.ones((1, 1), np.bool_)), 1.0, 1, 1, seed)

        def run(job: Job, result: Path) -> None:
            ids, sets = read_grams(job)
            threshold = job.options["threshold"]
            search = partial(_search, sets, threshold, ceil(bands / cores), band_hashes)
            shares = pool.map(search, range(cores))
            rows, partners, scores = map(np.concatenate, zip(*chain(*shares), strict=True))
            _, once = np.unique(rows * len(ids) + partners, return_index=True)
            write_pairs(result, ids, [(rows[once], partners[once], scores[once])])

        yield run


def _search(
    sets: "csr_array[np.bool_]", threshold: float, bands: int, band_hashes: int, seed: int
) -> list[Found]:
    names = np.array([str(column) for column in range(sets.shape[1])], object)
    index = RMinHashLSH(threshold, bands * band_hashes, bands)
    found = []
    for first in range(0, sets.shape[0], _BATCH_ROWS):
        batch = sets[first : first + _BATCH_ROWS]
        tokens = split_rows(names[batch.indices].tolist(), batch)
        sketches = RMinHash.from_token_sets(tokens, bands * band_hashes, seed)
        # A batch meets only itself and earlier rows, which halves the work of a self-join.
        index.insert_many(sketches, first)
        candidates = index.query_all(sketches)
        rows = first + np.repeat(np.arange(len(candidates)), list(map(len, candidates)))
        partners = np.fromiter(chain.from_iterable(candidates), np.int64, len(rows))
        scores = _jaccard(sets.indptr, sets.indices, rows, partners, threshold)
        similar = scores >= threshold
        found.append((rows[similar], partners[similar], scores[similar]))
    return found


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _jaccard(
    offsets: NDArray[Any],
    tokens: NDArray[Any],
    rows: NDArray[Any],
    partners: NDArray[Any],
    threshold: float,
) -> NDArray[np.float64]:
    """0 for a pair that is in the wrong order, or whose sizes rule it out."""
    scores = np.zeros(len(rows))
    for pair, (row, partner) in enumerate(zip(rows, partners)):  # noqa: B905 (Numba lacks strict)
        i, i_end, j, j_end = offsets[row], offsets[row + 1], offsets[partner], offsets[partner + 1]
        mine, theirs, shared = i_end - i, j_end - j, 0
        if partner >= row or min(mine, theirs) / max(mine, theirs) < threshold:
            continue
        while i < i_end and j < j_end:
            left, right = tokens[i], tokens[j]
            shared += left == right
            i += left <= right
            j += right <= left
        scores[pair] = shared / (mine + theirs - shared)
    return scores
