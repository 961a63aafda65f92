"""Exact vector joins in float64, with none of nearjoin's code and nothing left to chance."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bench.answers.grading import Pairs
from bench.job import Job
from bench.vectors import read_vectors

Matrix = NDArray[np.floating]
Rows = NDArray[np.intp]

_AXES = 128
_AXIS_SAMPLE_ROWS = 5_000
# As a share of the largest squared norm. Rounding in float64 is many orders of magnitude less.
_SLACK = 1e-9


def vector_pairs(job: Job) -> Pairs:
    """A cosine or Euclidean self-join."""
    cosine = job.options["measure"] == "cosine"
    limit = job.options["threshold" if cosine else "radius"]
    ids, vectors = read_vectors(job, np.float64)
    if cosine:
        norms = np.linalg.norm(vectors, axis=1)
        ids, vectors = ids[norms > 0], vectors[norms > 0] / norms[norms > 0, None]
    squared_radius = 2 - 2 * limit if cosine else limit**2
    left_ids, right_ids = [ids[:0]], [ids[:0]]
    for left, right in _candidates(vectors, squared_radius):
        gaps = vectors[left] - vectors[right]
        keep = np.einsum("ij,ij->i", gaps, gaps) <= squared_radius
        left_ids.append(np.minimum(ids[left], ids[right])[keep])
        right_ids.append(np.maximum(ids[left], ids[right])[keep])
    return Pairs(np.concatenate(left_ids), np.concatenate(right_ids))


def _candidates(
    vectors: Matrix, squared_radius: float, tile: int = 512
) -> Iterator[tuple[Rows, Rows]]:
    """The pairs that are near on the main axes. A projection lengthens no distance."""
    sample = vectors[:_AXIS_SAMPLE_ROWS]
    _, axes = np.linalg.eigh(np.atleast_2d(np.cov(sample.T, bias=True)))
    points = vectors @ axes[:, ::-1][:, :_AXES].copy()
    order = np.argsort(points[:, 0])
    points = points[order]
    reach = squared_radius + _SLACK * np.einsum("ij,ij->i", vectors, vectors).max()
    ends = np.searchsorted(points[:, 0], points[:, 0] + math.sqrt(reach), side="right")

    # With two more columns, one matrix product gives squared distances.
    squares, ones = np.einsum("ij,ij->i", points, points), np.ones(len(points))
    lefts = np.column_stack([points, squares, ones])
    rights = np.column_stack([-2 * points, ones, squares])
    for top in range(0, len(points), tile):
        for start in range(top, ends[top : top + tile][-1], tile):
            near = lefts[top : top + tile] @ rights[start : start + tile].T <= reach
            left, right = np.divmod(np.flatnonzero(near), near.shape[1])
            once = left + top < right + start
            yield order[left[once] + top], order[right[once] + start]
