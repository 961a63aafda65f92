"""The pairs that are scored: each record's best partners, exactly, by tf-idf on its rare keys."""

from dataclasses import dataclass, field, replace

from nearjoin.engines.base import Table, ascending
from nearjoin.engines.expressions import col
from nearjoin.measures.catalogue import Criterion
from nearjoin.records.weighted import WeightedSetEncoder
from nearjoin.stages.learn.records import LENGTH, Records
from nearjoin.stages.prepare.prepared import Prepared, PreparedSide
from nearjoin.stages.search.ends import LEFT_ID, RIGHT_ID, oriented
from nearjoin.stages.search.nearest import plan_nearest
from nearjoin.stages.search.search import ENDS
from nearjoin.stages.tables import union_of
from nearjoin.steps.learned.keys import CandidateKeys
from nearjoin.steps.learned.weighing import first_of_each_pair

PARTNERS = 10
# From the other table's side. They are the rivals of its links.
_FEW_PARTNERS = 3


@dataclass
class CandidateSearch:
    """Its tables have `left_id`, `right_id` and the `score` of the search, each pair once."""

    prepared: Prepared
    keys: CandidateKeys
    sampled_rows: int
    counters: list[dict[str, int]] = field(default_factory=list)

    def within(self, records: Records) -> Table:
        """With the smaller name on the left. A record that has copies is paired with itself."""
        copied = records.table.where(col("copies") > 1)
        copied = copied.select(
            left_id=col("id"), right_id=col("id"), score=col("copies") / col("copies")
        )
        return distinct(self.among([records]), copied)

    def among(self, sides: list[Records]) -> Table:
        """For records of one table. With the smaller name on the left."""
        pairs = self.best(sides, PARTNERS).where(LEFT_ID.differs_from(RIGHT_ID))
        return oriented(pairs, keep=["score"])

    def across(self, sides: list[Records], leading: int) -> Table:
        """The side that is `leading` gets more partners."""
        counts = [PARTNERS if side == leading else _FEW_PARTNERS for side in range(2)]
        back = self.best(sides[::-1], counts[1]).with_columns(left_id=RIGHT_ID, right_id=LEFT_ID)
        return distinct(self.best(sides, counts[0]), back)

    def best(self, sides: list[Records], count: int) -> Table:
        keys = self.keys
        encoder = WeightedSetEncoder.from_counts(
            keys, keys.tokens, keys.counts, self.sampled_rows, False
        )
        searched = replace(
            self.prepared,
            options=replace(self.prepared.options, criterion=Criterion.unlimited("tfidf")),
            encoder=encoder,
            length=LENGTH,
            sides=[PreparedSide(side.table.drop("copies"), side.totals) for side in sides],
        )
        found = plan_nearest(searched, count).pairs(counted=True).materialise()
        self.counters += found.counters
        return found.table


def distinct(*pairs: Table) -> Table:
    """With its best score. A left record's pairs come together, so scoring tokenises it once."""
    order = [*ascending(*ENDS), ("score", "descending")]
    in_order = union_of(pairs).exchange("left_id", order=order)
    return in_order.map(first_of_each_pair, in_order.schema)


def with_fields(pairs: Table, sides: list[Records]) -> Table:
    """Add `left_fields` and `right_fields`."""
    for end, side in (("right", sides[-1]), ("left", sides[0])):
        fields = side.table.select(**{f"{end}_id": col("id"), f"{end}_fields": col("value")})
        pairs = pairs.join(fields, f"{end}_id", "inner", side.totals.rows)
    return pairs
