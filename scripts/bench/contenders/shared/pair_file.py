"""Write the pairs of a peer that works on row numbers."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from bench.vectors import Ids

# Row numbers, the row numbers of their partners, and scores.
Found = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]


def write_pairs(result: Path, ids: Ids, batches: Iterable[Found]) -> None:
    rows, partners, scores = map(np.concatenate, zip(*batches, strict=True))
    ends = ids[rows], ids[partners]
    pairs = {"left_id": np.minimum(*ends), "right_id": np.maximum(*ends), "score": scores}
    result.mkdir()
    pq.write_table(pa.table(pairs), result / "pairs.parquet")
