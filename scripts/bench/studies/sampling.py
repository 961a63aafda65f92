"""The planner's sample, drawn as nearjoin.spark.sampling draws it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bench.studies.spark_hash import xxhash64
from nearjoin.spark.sampling import DRAWS, sampling_rate
from nearjoin.spark.survey import Totals
from nearjoin.stages.plan.trial import Sample


def draw_sample(rows: pa.Table) -> Sample:
    rate = sampling_rate(Totals(len(rows), _total_length(rows["value"])))
    draws = xxhash64(b"sample", rows["id"].to_numpy().astype(np.int64)) % DRAWS
    sample = rows.filter(draws < int(rate * DRAWS))
    return Sample(sample.sort_by("id"), rate, is_whole=len(sample) == len(rows))


def _total_length(values: pa.ChunkedArray) -> int:
    if pa.types.is_list(values.type):
        total = pc.sum(pc.list_value_length(values)).as_py() or 0
    else:
        per_byte = 2 if pa.types.is_binary(values.type) else 1
        total = per_byte * (pc.sum(pc.binary_length(values)).as_py() or 0)
    return int(total)
