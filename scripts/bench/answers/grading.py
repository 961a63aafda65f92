"""Compare a written result with the right one."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from math import comb
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow.parquet as pq
from numpy.typing import NDArray

_ID_BITS = 31


@dataclass(frozen=True)
class Grade:
    """Of `expected` true results, `found` were written. `wrong` counts false and repeated rows."""

    expected: int
    found: int
    wrong: int

    @property
    def recall(self) -> float:
        return self.found / self.expected if self.expected else 1.0

    @property
    def precision(self) -> float:
        written = self.found + self.wrong
        return self.found / written if written else 1.0

    @property
    def f1(self) -> float:
        total = self.expected + self.found + self.wrong
        return 2 * self.found / total if total else 1.0

    @property
    def exact(self) -> bool:
        return self.found == self.expected and not self.wrong


class Answer(Protocol):
    """The right result of a job, obtained without nearjoin."""

    def grade(self, result: Path) -> Grade:
        """Judge the result in this folder."""


class Pairs:
    """The right result of a join."""

    def __init__(self, left_ids: NDArray[np.int64], right_ids: NDArray[np.int64]) -> None:
        self._codes = _distinct(_pair_codes(left_ids, right_ids))

    def grade(self, result: Path) -> Grade:
        written = _pair_codes(*read_pairs(result))
        found = len(np.intersect1d(_distinct(written), self._codes, assume_unique=True))
        return Grade(expected=len(self._codes), found=found, wrong=len(written) - found)


class Duplicates:
    """The right result of a dedup. What a contender must find is the rows to remove."""

    def __init__(self, ids: NDArray[np.int64], removed_ids: NDArray[np.int64]) -> None:
        self._ids, self._removed_ids = ids, removed_ids

    def grade(self, result: Path) -> Grade:
        kept = pq.read_table(result / "kept", columns=["id"])["id"].to_numpy()
        removed = np.setdiff1d(self._ids, kept)
        found = len(np.intersect1d(removed, self._removed_ids))
        repeated_or_invented = len(kept) + len(removed) - len(self._ids)
        return Grade(len(self._removed_ids), found, len(removed) - found + repeated_or_invented)


class Links:
    """The labelled matches of two tables. Ids are compared as text, as CSV files hold them."""

    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        self.pairs = set(pairs)

    def grade(self, result: Path) -> Grade:
        rows = pq.read_table(result, columns=["left_id", "right_id"]).to_pylist()
        found = len(self.pairs & {(str(row["left_id"]), str(row["right_id"])) for row in rows})
        return Grade(expected=len(self.pairs), found=found, wrong=len(rows) - found)


class Clusters:
    """All the labelled pairs of one table. A dedup claims every pair within a cluster."""

    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        self.pairs = {(min(pair), max(pair)) for pair in pairs}

    def grade(self, result: Path) -> Grade:
        rows = pq.read_table(result / "clusters", columns=["id", "cluster_id"]).to_pylist()
        cluster = {str(row["id"]): row["cluster_id"] for row in rows}
        claimed = sum(comb(size, 2) for size in Counter(cluster.values()).values())
        found = sum(cluster[left] == cluster[right] for left, right in self.pairs)
        return Grade(expected=len(self.pairs), found=found, wrong=claimed - found)


def read_pairs(result: Path) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    table = pq.read_table(result, columns=["left_id", "right_id"])
    return table["left_id"].to_numpy(), table["right_id"].to_numpy()


def _distinct(codes: NDArray[np.int64]) -> NDArray[np.int64]:
    """np.unique hashes, which takes many times as long on millions of pairs."""
    codes = np.sort(codes)
    return codes[np.flatnonzero(np.diff(codes, prepend=-1))]


def _pair_codes(left_ids: NDArray[np.int64], right_ids: NDArray[np.int64]) -> NDArray[np.int64]:
    """One integer a pair, so that millions of them compare quickly."""
    if np.any((left_ids | right_ids) >> _ID_BITS):
        raise ValueError(f"the benchmark needs ids from 0 to 2^{_ID_BITS} - 1")
    return left_ids.astype(np.int64) << _ID_BITS | right_ids
