"""From the counters of small runs to a billion documents on 1,000 cores. Nothing is measured."""

from dataclasses import dataclass

from bench.output.markdown import markdown_table
from bench.studies.layouts import Layout

_DOCUMENTS, _CORES = 10**9, 1_000
_SHUFFLE_BYTES_PER_CORE_SECOND = 25e6


@dataclass(frozen=True)
class Projection:
    shuffled_bytes: float
    keys: float
    candidates_if_linear: float
    candidates_if_quadratic: float
    hours_if_even: float
    hours_if_skewed: float


def project(coarse: Layout, fine: Layout, cores: int) -> Projection:
    """Time comes from the run with the fewest tasks, as tiny tasks are mostly Spark's own cost."""
    growth = _DOCUMENTS / fine.rows
    shuffled = growth * fine.shuffled_bytes
    core_seconds = growth * coarse.seconds * cores + shuffled / _SHUFFLE_BYTES_PER_CORE_SECOND
    return Projection(
        shuffled,
        growth * fine.keys,
        growth * fine.candidates,
        growth**2 * fine.candidates,
        core_seconds / _CORES / 3600,
        core_seconds * max(fine.heaviest_share, 1 / _CORES) / 3600,
    )


def report_projection(projection: Projection, coarse: Layout, fine: Layout) -> str:
    rows = [
        (
            f"shuffled: {projection.shuffled_bytes / 1e12:,.1f} TB",
            (
                f"a record costs what it did with {fine.partitions:,} partitions; "
                "among so many, more documents share a key by chance, and those travel"
            ),
        ),
        (f"keys: {projection.keys:.1e}", "a record has as many keys as it had here"),
        (f"candidates: {projection.candidates_if_linear:.1e}", "they grow with the rows"),
        (
            f"candidates: {projection.candidates_if_quadratic:.1e}",
            "they grow with the square of the rows; the times below do not allow for that",
        ),
        (
            f"time: {projection.hours_if_even:,.1f} hours",
            (
                f"a record takes the core time that it took with {coarse.partitions:,} partitions, "
                "Spark's fixed cost included, "
                f"plus its shuffle at {_SHUFFLE_BYTES_PER_CORE_SECOND / 1e6:.0f} MB/s a core; "
                "the work spreads evenly, and no task fails"
            ),
        ),
        (
            f"time: {projection.hours_if_skewed:,.1f} hours",
            f"the same, but the heaviest task keeps its {fine.heaviest_share:.3%} of the work",
        ),
    ]
    title = (
        f"**A projection, not a measurement:** {_DOCUMENTS:,} documents on {_CORES:,} cores, "
        f"from {fine.rows:,} documents on one machine."
    )
    return f"{title}\n\n{markdown_table(('projected', 'assuming that'), rows)}"
