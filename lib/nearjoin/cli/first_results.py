"""The output of a run without --out, of which only the first rows are shown."""

from collections.abc import Mapping

import pyarrow as pa

from nearjoin.engines.base import COUNTERS, Stored, Table, ascending
from nearjoin.engines.expressions import col, is_null
from nearjoin.stages.resolve.clusters import IS_REMOVED


class FirstResults:
    most_pairs = 20

    def deliver(self, name: str, table: Table, own: pa.Schema) -> Stored:  # noqa: ARG002
        return table.materialise() if COUNTERS in table.columns else Stored(table, 0)

    def rows_of(self, tables: Mapping[str, Table]) -> pa.Table:
        if "clusters" in tables:
            removed = tables["clusters"].where(IS_REMOVED | is_null(col("survivor_id")))
            return removed.top(self.most_pairs, ascending("cluster_id", "id")).collect()
        pairs = tables["pairs" if "pairs" in tables else "links"]
        return pairs.top(self.most_pairs, ascending("left_id", "right_id")).collect()
