"""FAISS's full scan, of float32 vectors or of bit strings."""

from contextlib import AbstractContextManager

import faiss

from bench.contenders.shared.faiss_join import joining
from bench.job import Run


def start(cores: int) -> AbstractContextManager[Run]:
    return joining(lambda vectors, metric: faiss.IndexFlat(vectors.shape[1], metric), cores)
