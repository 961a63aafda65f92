"""sparse_dot_topn's thresholded matrix product, as a TF-IDF self-join of text in float32."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array, csr_matrix
from sparse_dot_topn import sp_matmul_topn

from bench.contenders.shared.gram_matrix import read_grams
from bench.contenders.shared.pair_file import Found, write_pairs
from bench.job import Job, Run

# The threshold is exclusive, and a sum in float32 is off by a few steps.
_INCLUSIVE = 2e-7


@contextmanager
def start(cores: int, block_rows: int, top_n: int) -> Iterator[Run]:
    """A row keeps at most `top_n` partners in each block."""

    def search(units: "csr_matrix[np.float32]", limit: float) -> Iterator[Found]:
        for first in range(0, units.shape[0], block_rows):
            # A block meets only itself and later rows, which halves the work of a self-join.
            block = units[first : first + block_rows].T.tocsr()
            found = sp_matmul_topn(units[first:], block, top_n, limit, n_threads=cores).tocoo()
            once = found.col < found.row
            yield first + found.row[once], first + found.col[once], found.data[once]

    def run(job: Job, result: Path) -> None:
        ids, sets = read_grams(job)
        write_pairs(result, ids, search(_unit_rows(sets), job.options["threshold"] - _INCLUSIVE))

    yield run


def _unit_rows(sets: "csr_array[np.bool_]") -> "csr_matrix[np.float32]":
    weights = np.log((1 + sets.shape[0]) / (1 + np.bincount(sets.indices))) + 1
    norms = np.repeat(np.sqrt(sets @ weights**2), np.diff(sets.indptr))
    values = (weights[sets.indices] / norms).astype(np.float32)
    return csr_matrix((values, sets.indices, sets.indptr), shape=sets.shape)
