"""SetSimilaritySearch's exact prefix filter, as a Jaccard self-join of text."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path

import numpy as np
from SetSimilaritySearch import SearchIndex, all_pairs

from bench.contenders.shared.gram_matrix import read_grams, split_rows
from bench.contenders.shared.pair_file import Found, write_pairs
from bench.contenders.shared.process_pool import process_pool
from bench.job import Job, Run

Sets = list[list[int]]


@contextmanager
def start(cores: int) -> Iterator[Run]:
    """The library has one thread, so rows are dealt into parts that are joined side by side."""
    with process_pool(cores) as pool:

        def run(job: Job, result: Path) -> None:
            ids, matrix = read_grams(job)
            sets, threshold = split_rows(matrix.indices.tolist(), matrix), job.options["threshold"]
            parts = [range(first, len(sets), cores) for first in range(cores)]
            tasks = [pool.submit(_within, sets, part, threshold) for part in parts]
            tasks += [
                pool.submit(_between, sets, indexed, queries[share::cores], threshold)
                for indexed, queries in combinations(parts, 2)
                for share in range(cores)
            ]
            write_pairs(result, ids, (task.result() for task in tasks))

        yield run


def _within(sets: Sets, rows: range, threshold: float) -> Found:
    pairs = all_pairs([sets[row] for row in rows], "jaccard", threshold)
    return _columns((rows[left], rows[right], score) for left, right, score in pairs)


def _between(sets: Sets, indexed: range, queries: range, threshold: float) -> Found:
    index = SearchIndex([sets[row] for row in indexed], "jaccard", threshold)
    return _columns(
        (row, indexed[found], score) for row in queries for found, score in index.query(sets[row])
    )


def _columns(pairs: Iterable[tuple[int, int, float]]) -> Found:
    table = np.fromiter(pairs, [("row", np.int64), ("partner", np.int64), ("score", np.float64)])
    return table["row"], table["partner"], table["score"]
