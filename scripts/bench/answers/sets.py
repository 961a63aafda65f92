"""Exact answers by a method that shares nothing with nearjoin: no filter and no hashing."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow.parquet as pq
from numpy.typing import NDArray
from scipy.sparse import csr_array

from bench.answers.grading import Duplicates, Pairs
from bench.components import duplicates
from bench.job import Job
from bench.text import token_set
from bench.vectors import Ids

# nearjoin rounds TF-IDF scores to 12 decimals.
_ROUNDING = 5e-13


def jaccard_pairs(job: Job, block_rows: int = 2_000) -> Pairs:
    """A Jaccard self-join of text."""
    return Pairs(*_similar_ids(job, block_rows))


def jaccard_duplicates(job: Job, block_rows: int = 2_000) -> Duplicates:
    """A dedup of text that keeps the smallest id of each connected component."""
    removed, _ = duplicates(*_similar_ids(job, block_rows))
    return Duplicates(pq.read_table(job.source, columns=["id"])["id"].to_numpy(), removed)


def tfidf_pairs(job: Job, block_rows: int = 2_000) -> Pairs:
    """A TF-IDF self-join of text, in float64."""
    ids, matrix = read_sets(job)
    comparable = np.count_nonzero(np.diff(matrix.indptr))
    weights = np.log((1 + comparable) / (1 + matrix.sum(axis=0))) + 1
    norms = np.repeat(np.sqrt(matrix @ weights**2), np.diff(matrix.indptr))
    units = csr_array((weights[matrix.indices] / norms, matrix.indices, matrix.indptr))
    left_ids, right_ids = [ids[:0]], [ids[:0]]
    for left, right, scores in _products(units, block_rows):
        keep = (left < right) & (scores >= job.options["threshold"] - _ROUNDING)
        left_ids.append(ids[left[keep]])
        right_ids.append(ids[right[keep]])
    return Pairs(np.concatenate(left_ids), np.concatenate(right_ids))


def _similar_ids(job: Job, block_rows: int) -> tuple[Ids, Ids]:
    threshold = Fraction(str(job.options["threshold"]))
    ids, matrix = read_sets(job)
    sizes = np.diff(matrix.indptr).astype(np.int64)
    left_ids, right_ids = [ids[:0]], [ids[:0]]
    for left, right, overlaps in _products(matrix, block_rows):
        shared = overlaps.astype(np.int64)
        union = sizes[left] + sizes[right] - shared
        # In integers, so that a pair exactly at the threshold is not lost to rounding.
        keep = (left < right) & (shared * threshold.denominator >= union * threshold.numerator)
        left_ids.append(ids[left[keep]])
        right_ids.append(ids[right[keep]])
    return np.concatenate(left_ids), np.concatenate(right_ids)


def _products(matrix: "csr_array[Any]", block_rows: int) -> Iterator[tuple[NDArray[Any], ...]]:
    """Every two rows that share a token, and their dot product."""
    for start in range(0, matrix.shape[0], block_rows):
        # Earlier rows met this block in their own turn.
        products = (matrix[start:] @ matrix[start : start + block_rows].T).tocoo()
        yield products.col + start, products.row + start, products.data


def read_sets(job: Job) -> tuple[Ids, "csr_array[np.int32]"]:
    on, tokens = job.options["on"], job.options["tokens"]
    table = pq.read_table(job.source, columns=["id", on]).sort_by("id")
    sets = (token_set(text, tokens) for text in table[on].to_pylist())
    return table["id"].to_numpy(), _incidence(sets)


def _incidence(sets: Iterable[set[str]]) -> "csr_array[np.int32]":
    """A row for each set, a column for each token, and 1 where the set holds the token."""
    vocabulary: dict[str, int] = {}
    columns: list[int] = []
    offsets = [0]
    for tokens in sets:
        columns.extend(vocabulary.setdefault(token, len(vocabulary)) for token in tokens)
        offsets.append(len(columns))
    ones = np.ones(len(columns), np.int32)
    return csr_array(
        (ones, np.array(columns, np.int32), np.array(offsets, np.int32)),
        shape=(len(offsets) - 1, len(vocabulary)),
    )
