"""Each left row's best partners, with no limit on their scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import pyarrow as pa

from nearjoin.engines.base import Table
from nearjoin.measures.catalogue import Criterion
from nearjoin.progress import begin_stage
from nearjoin.records.bits import BitEncoder
from nearjoin.records.vectors import VectorEncoder
from nearjoin.stages.plan.sampling import draw_samples
from nearjoin.stages.prepare.prepared import Prepared
from nearjoin.stages.search.search import announce_search, counted_facts, pair_schema
from nearjoin.stages.tables import union_of
from nearjoin.steps.nearest.plan import NearestPlan
from nearjoin.steps.nearest.route import route
from nearjoin.steps.nearest.search import search_nearest
from nearjoin.steps.shuffle_blocks import SHUFFLE_SCHEMA

# Every task receives all right rows, which is not worth it for fewer left rows than this.
_LEAST_ROWS_A_TASK = 256


@dataclass(frozen=True)
class NearestSearch:
    plan: NearestPlan
    rows: list[Table]
    row_counts: list[int]
    id_types: list[pa.DataType]  # as the steps get them
    recall: ClassVar[float] = 1.0

    @property
    def filter_name(self) -> str:
        is_dense = isinstance(self.plan.encoder, VectorEncoder | BitEncoder)
        return "scan" if is_dense else "inverted-index"

    def pairs(self, *, counted: bool) -> Table:
        """Each left row's best partners. Of the criterion only the measure counts.

        Ties go to the smaller id, and no row is its own partner. Under a set similarity, partners
        share a token.
        """
        plan, schema = self.plan, pair_schema(self.id_types[0], self.id_types[-1], counted=counted)
        sides = (r.map(partial(route, plan, n), SHUFFLE_SCHEMA) for n, r in enumerate(self.rows))
        blocks = union_of(sides).exchange("partition", plan.partitions, direct=True)
        return blocks.map(partial(search_nearest, plan, schema), schema)

    def facts(self, counters: Sequence[dict[str, int]]) -> dict[str, Any]:
        return {
            "filter": self.filter_name,
            "filter_setting": f"best {self.plan.count}",
            "recall": self.recall,
            **counted_facts(self.row_counts, counters),
            "partitions": self.plan.partitions,
        }


def plan_nearest(prepared: Prepared, count: int) -> NearestSearch:
    """The sample gives only the order of tokens, which affects the speed and not the result."""
    begin_stage("Planning")
    options, row_counts, encoder = prepared.options, prepared.row_counts, prepared.encoder
    samples = [sample.rows for sample in draw_samples(prepared)]
    values = pa.concat_tables([s.select(["value"]) for s in samples], promote_options="permissive")
    encoder = (
        encoder.unscreened() if isinstance(encoder, VectorEncoder) else encoder.fitted_to(values)
    )
    # A self-join has a direction here, so it is scored as two tables are.
    measure = Criterion.unlimited(options.criterion.measure).applied_to(encoder, self_join=False)
    tasks = min(prepared.engine.cores, row_counts[0] // _LEAST_ROWS_A_TASK + 1)
    plan = NearestPlan(
        encoder,
        measure,
        self_join=len(samples) == 1,
        count=min(count, max(row_counts[-1], 1)),
        partitions=options.partitions or tasks,
        task_memory=prepared.task_memory,
    )
    rows, id_types = [side.rows for side in prepared.sides], [s["id"].type for s in samples]
    search = NearestSearch(plan, rows, row_counts, id_types)
    announce_search(row_counts, f"for the best {count:,}", search.filter_name)
    return search
