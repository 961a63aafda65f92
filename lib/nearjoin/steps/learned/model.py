"""A model: the weight of each piece of evidence. A pair's weights add up to its log odds."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from nearjoin.jit import Array
from nearjoin.jit.grouping import number_keys
from nearjoin.steps.chunks import chunks_of
from nearjoin.steps.learned.cells import cells_of
from nearjoin.steps.learned.evidence import OF_COLUMNS, OF_LONG_ROWS, OF_ROWS, evidence_of
from nearjoin.steps.learned.frequencies import Frequencies
from nearjoin.steps.learned.kinds import LONG

# Small enough for a chunk's tokens to stay in the cache.
_CHUNK_BYTES = 1 << 20
# In a small table no value can show that it is rare, yet people expect equal rows to match.
_ODDS_OF_COPIES = 3.0
_ENDS = {"left_id": pa.int64(), "right_id": pa.int64()}
ODDS_SCHEMA = pa.schema(_ENDS | {"log_odds": pa.float64()})
EVIDENCE_SCHEMA = pa.schema(_ENDS | {"evidence": pa.list_(pa.float32())})


@dataclass(frozen=True)
class Model:
    columns: tuple[str, ...]
    kinds: tuple[str, ...]
    frequencies: Frequencies
    weights: tuple[float, ...] = ()  # in the order of `names`
    bias: float = 0.0
    # What a pair's log odds gain before it competes with its rows' other candidates.
    link_bias: float = 0.0
    # How many pairs it was learned from, and about how many of them match.
    pairs: int = 0
    matches: int = 0
    # Where a row may have many links, the factor on the odds of each after its first.
    further_links: float = 1.0

    @property
    def names(self) -> list[tuple[int, str]]:
        """Of the evidence: the place of its column, or one more for the whole row, and its name."""
        of_rows = OF_ROWS + OF_LONG_ROWS if LONG in self.kinds else OF_ROWS
        groups = [*(OF_COLUMNS[kind] for kind in self.kinds), of_rows]
        return [(place, name) for place, names in enumerate(groups) for name in names]

    def evidence(self, pairs: pa.Table) -> Array:
        """Of `left_id`, `right_id`, `left_fields` and `right_fields`. A row is tokenised once."""
        ends, fields = distinct_rows(pairs)
        return evidence_of(cells_of(fields, self.kinds), self.kinds, self.frequencies, ends)

    def log_odds(self, evidence: Array) -> Array:
        # Term by term, so that the sum does not depend on the other pairs of a batch.
        total = np.full(len(evidence), self.bias)
        for weight, values in zip(self.weights, evidence.T, strict=True):
            total += weight * values.astype(float)
        return np.where(self.are_copies(evidence), np.maximum(total, _ODDS_OF_COPIES), total)

    def are_copies(self, evidence: Array) -> Array:
        """Whether two rows are equal, and mostly filled. Nothing could tell them apart."""
        names, width = self.names, len(self.columns)
        equal, filled = (
            np.abs(evidence[:, [names.index((place, name)) for place in range(width)]]).sum(axis=1)
            for name in ("equal", "both filled")
        )
        lacks_nothing = evidence[:, names.index((width, "trigrams"))] > 1 - 1e-6
        copies: Array = (equal == filled) & (2 * equal > width) & lacks_nothing
        return copies


def probability(log_odds: Array) -> Array:
    chances: Array = 1 / (1 + np.exp(-np.clip(log_odds, -30, 30)))
    return chances


def distinct_rows(pairs: pa.Table) -> tuple[list[Array], pa.Array]:
    """The numbers of the left rows and of the right ones, and the fields of each number."""
    ids, fields = (
        pa.concat_arrays([*pairs[f"left_{name}"].chunks, *pairs[f"right_{name}"].chunks])
        for name in ("id", "fields")
    )
    numbers, table = number_keys(np.array(ids))
    places = np.empty(len(table.keys), np.int64)
    places[numbers] = np.arange(len(ids))
    return np.split(numbers.astype(np.int64), 2), fields.take(places)


def gather_evidence(model: Model, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for pairs in chunks_of(batches, _CHUNK_BYTES):
        evidence = model.evidence(pairs)
        ends = evidence.shape[1] * np.arange(len(pairs) + 1, dtype=np.int32)
        lists = pa.ListArray.from_arrays(ends, evidence.ravel())
        yield from pairs.select(list(_ENDS)).append_column("evidence", lists).to_batches()


def rescore_pairs(
    model: Model, least: float, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """As `rescoring.score_pairs`, for rows with `fields`."""
    for batch in batches:
        numbers = batch["pair"].to_numpy()
        if len(firsts := np.flatnonzero(numbers[1:] == numbers[:-1])):
            sides = {"left": batch.take(firsts), "right": batch.take(firsts + 1)}
            pairs = pa.table(
                {f"{end}_{n}": rows[n] for end, rows in sides.items() for n in ("id", "fields")}
            )
            chances = probability(model.log_odds(model.evidence(pairs)))
            scores = pa.array(chances, mask=chances < least)
            yield from pairs.select(list(_ENDS)).append_column("score", scores).to_batches()
