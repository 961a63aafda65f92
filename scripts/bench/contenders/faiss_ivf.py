"""FAISS's inverted file, trained in each run and fitted to a recall of 0.95 on GloVe."""

from contextlib import AbstractContextManager
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from bench.contenders.shared.faiss_join import joining
from bench.job import Run

_LISTS = 256
# The least that reaches the recall on the whole table with this many lists.
_PROBES = 2
# FAISS's default of 256 makes training a large part of a single join.
_TRAINING_ROWS_PER_LIST = 64


def start(cores: int) -> AbstractContextManager[Run]:
    return joining(_trained_index, cores)


def _trained_index(vectors: NDArray[np.floating], metric: int) -> Any:
    lists = max(1, min(_LISTS, len(vectors) // _TRAINING_ROWS_PER_LIST))
    index = faiss.index_factory(vectors.shape[1], f"IVF{lists},Flat", metric)
    index.cp.max_points_per_centroid = _TRAINING_ROWS_PER_LIST
    index.train(vectors)
    index.nprobe = _PROBES
    return index
