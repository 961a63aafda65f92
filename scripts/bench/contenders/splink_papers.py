"""Splink with a model for bibliographic records: title, authors and year."""

from contextlib import AbstractContextManager

from splink import block_on
from splink import comparison_library as compare

from bench.contenders.shared.splink_linkage import Model, linking
from bench.job import Run

# Sources order and abbreviate authors differently, so compare the last word of each name.
_SURNAMES = r"list_sort(list_distinct(regexp_extract_all(authors, '([^ ,]+) *(?:,|$)', 1)))"


def start(cores: int) -> AbstractContextManager[Run]:
    return linking(_model, cores)


def _model() -> Model:
    return Model(
        derived={
            "plain_title": r"trim(regexp_replace(title, '[^\pL\pN]+', ' ', 'g'))",
            "surnames": _SURNAMES,
        },
        comparisons=[
            compare.JaroWinklerAtThresholds("plain_title", [0.95, 0.88, 0.8]).configure(
                term_frequency_adjustments=True
            ),
            compare.ArrayIntersectAtSizes("surnames", [3, 2, 1]),
            compare.ExactMatch("year"),
        ],
        blocking_rules=[
            block_on("substr(plain_title, 1, 12)"),
            block_on("right(plain_title, 12)"),
            block_on("surnames[1]"),
            block_on("surnames[-1]"),
        ],
        sure_rules=[block_on("plain_title", "year")],
        training_rules=[block_on("plain_title"), block_on("surnames")],
    )
