"""Splink with a model for FEBRL's people, along the lines of its own example for these files."""

from contextlib import AbstractContextManager

from splink import block_on
from splink import comparison_library as compare

from bench.contenders.shared.splink_linkage import Model, linking
from bench.job import Run


def start(cores: int) -> AbstractContextManager[Run]:
    return linking(_model, cores)


def _model() -> Model:
    return Model(
        # Suburb and state are left out: they follow from the postcode, and the model takes its
        # comparisons to be independent.
        comparisons=[
            compare.NameComparison("given_name"),
            compare.NameComparison("surname"),
            compare.DateOfBirthComparison(
                "date_of_birth", input_is_string=True, datetime_format="%Y%m%d"
            ),
            compare.DamerauLevenshteinAtThresholds("soc_sec_id", [1, 2]),
            compare.ExactMatch("street_number").configure(term_frequency_adjustments=True),
            compare.JaroWinklerAtThresholds("address_1", [0.9]),
            compare.DamerauLevenshteinAtThresholds("postcode", [1, 2]).configure(
                term_frequency_adjustments=True
            ),
        ],
        blocking_rules=[
            *map(block_on, ("soc_sec_id", "date_of_birth", "postcode", "address_1")),
            block_on("given_name", "surname"),
            "l.surname = r.given_name and l.given_name = r.surname",
        ],
        sure_rules=[block_on("soc_sec_id"), block_on("given_name", "surname", "date_of_birth")],
        training_rules=[block_on("date_of_birth"), block_on("postcode")],
    )
