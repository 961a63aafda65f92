"""The self-joins of real tables on which the filters are compared."""

from typing import Any, NamedTuple


class Workload(NamedTuple):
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

    @property
    def options(self) -> dict[str, Any]:
        limit = {"radius" if self.measure == "hamming" else "threshold": float(self.limit)}
        kind = {"kind": "set"} if self.column == "items" else {}
        return {"on": self.column, "measure": self.measure, "tokens": self.tokens, **limit, **kind}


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
