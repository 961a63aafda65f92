"""The generated tables, each made once, and the check of a dedup against their planted pairs."""

from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from bench.cache import cached, digest
from bench.job import Job
from bench.settings import Settings
from bench.studies.documents import Corpus
from bench.studies.records import Records

_GRAMS, _THRESHOLD = {"records": 2, "documents": 5}, Fraction("0.8")
_GENERATORS = ("records", "documents", "generated", "vocabulary")
_INTEGERS = pa.schema({"id": pa.int64(), "cluster_id": pa.int64()})  # CSV leaves ids as text.


class Generated(NamedTuple):
    job: Job
    rows: int
    text_bytes: int
    planted: NDArray[np.int64]


def generated_table(kind: str, rows: int, settings: Settings) -> Generated:
    """So many `records` or `documents`. A change to their generators makes them anew."""
    gram, code = _GRAMS[kind], [Path(__file__).with_stem(name) for name in _GENERATORS]
    folder = settings.cache / f"{kind}-{rows}-{digest(code, settings.seed, gram, _THRESHOLD)}"

    def make() -> tuple[int, NDArray[np.int64]]:
        if kind == "records":
            records = Records(rows, settings.seed)
            return records.write(folder / "table"), records.planted_pairs(gram, _THRESHOLD)
        corpus = Corpus(settings.seed)
        return corpus.write(folder / "table", rows), corpus.planted_pairs(rows, gram, _THRESHOLD)

    options = {"on": "text", "threshold": float(_THRESHOLD), "tokens": f"word:{gram}"}
    return Generated(Job((folder / "table",), options), rows, *cached(folder, make))


def share_a_cluster(pairs: NDArray[np.int64], result: Path) -> int:
    """How many of these pairs do, in the result of a dedup whose ids count from 0."""
    table = pq.read_table(result / "clusters", columns=["id", "cluster_id"]).cast(_INTEGERS)
    clusters = np.empty(len(table), np.int64)
    clusters[table["id"].to_numpy()] = table["cluster_id"].to_numpy()
    return int(np.count_nonzero(clusters[pairs[:, 0]] == clusters[pairs[:, 1]]))
