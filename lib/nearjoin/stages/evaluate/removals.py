"""A bounded sample of removed rows, scored against their survivors on the driver."""

import logging
from typing import NamedTuple

import pyarrow as pa

from nearjoin.engines.base import Step, Table, ascending
from nearjoin.engines.expressions import col, xxhash64
from nearjoin.stages.prepare.prepared import Prepared
from nearjoin.stages.resolve.clusters import IS_REMOVED, beside_survivors

logger = logging.getLogger("nearjoin")

_MOST_PAIRS, _MOST_LENGTH = 2000, 4_000_000
_STEPS = 1 << 16
# Real data always has a few chains, which are no cause for a warning.
_NOTABLE_CHAINING = 0.05


class KeyedPair(NamedTuple):
    """Rows go by a key, the hash of their id, which has one type and width whatever the ids are."""

    left: int
    right: int
    score: float | None


def sample_removals(
    members: Table, rows: Table, score: Step, prepared: Prepared, removed: int
) -> list[KeyedPair]:
    """In an order that is random but always the same. Rows that are not similar have no score.

    `score` is given each two of the `rows` one after the other.
    """
    if not removed:
        return []
    wanted = min(_MOST_PAIRS, _MOST_LENGTH / prepared.sides[0].totals.mean_length)
    key = xxhash64(col("id"))
    # Pairs of unusually long rows are thinned, so that each brings a bounded length on average.
    chance = xxhash64(col("pair")) % _STEPS + 1
    affordable = prepared.length.cast(pa.float64()) * chance <= _STEPS * 2 * _MOST_LENGTH / wanted
    some = members.where(IS_REMOVED & (key % max(int(removed / wanted), 1)).equals(0))
    rows = beside_survivors(rows, some.with_columns(pair=key), 2 * _MOST_PAIRS)
    drawn = rows.where(affordable).with_columns(id=key).collect()
    scored = score(drawn.sort_by(ascending("pair", "place")).combine_chunks().to_batches())
    return [KeyedPair(*row.values()) for batch in scored for row in batch.to_pylist()]


def check_chaining(drawn: list[KeyedPair], largest_cluster: int) -> float:
    """The share of removed rows that are not similar to their survivor."""
    share = sum(pair.score is None for pair in drawn) / max(len(drawn), 1)
    if share >= _NOTABLE_CHAINING:
        logger.warning(
            "Clusters chain: about %.0f%% of the removed rows are not similar to their survivor, "
            "only linked to it through other rows. The largest cluster has %s rows. "
            "Use --cluster direct, or a stricter limit.",
            100 * share,
            f"{largest_cluster:,}",
        )
    return round(share, 4)
