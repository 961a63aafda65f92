"""The self-joins of real tables on which the filters are compared."""

from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bench.studies.local_join import PLANNED_CORES
from nearjoin.measures.catalogue import Criterion
from nearjoin.records.bits import BitEncoder
from nearjoin.records.encoding import Encoder
from nearjoin.records.sets import SetEncoder
from nearjoin.records.tokens import ArrayElements, parse_tokens
from nearjoin.stages.plan.planner import Request


@dataclass(frozen=True)
class Workload:
    table: str
    column: str
    measure: str
    limit: str
    tokens: str | None = None

    @property
    def name(self) -> str:
        return f"{self.table}-{self.measure}-{self.limit}"

    @property
    def file(self) -> str:
        return f"{self.table}.parquet"

    def read(self, data: Path, most_rows: int | None) -> pa.Table:
        rows = pq.read_table(data / self.file, columns=["id", self.column]).slice(0, most_rows)
        values = rows[self.column]
        if pa.types.is_list(values.type):
            values = values.cast(pa.list_(pa.int64()))
        return pa.table({"id": rows["id"].to_numpy().astype(np.int64), "value": values})

    def request(self, rows: pa.Table) -> Request:
        encoder: Encoder
        if pa.types.is_binary(rows["value"].type):
            encoder = BitEncoder(len(rows["value"][0].as_py()), self.measure == "hamming")
        else:
            encoder = SetEncoder(parse_tokens(self.tokens) if self.tokens else ArrayElements())
        return Request(encoder, Criterion(self.measure, Decimal(self.limit)), cores=PLANNED_CORES)


WORKLOADS = {
    workload.name: workload
    for workload in (
        Workload("places", "name", "jaccard", "0.8", "char:3"),
        Workload("places", "name", "jaccard", "0.5", "char:3"),
        Workload("packages", "text", "jaccard", "0.7", "word:5"),
        Workload("retail", "items", "jaccard", "0.8"),
        Workload("connect", "items", "jaccard", "0.9"),
        Workload("connect", "items", "hamming", "2"),
        Workload("connect", "items", "hamming", "4"),
        Workload("molecules", "bits", "jaccard", "0.7"),
        Workload("molecules", "bits", "hamming", "10"),
    )
}
