"""Character grams as a sparse matrix, cut in NumPy so that no peer waits for a Python loop."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.sparse import csr_array

from bench.job import Job
from bench.text import gram_length, normalised
from bench.vectors import Ids

_CODE_POINT_BITS = 21


def read_grams(job: Job) -> tuple[Ids, "csr_array[np.bool_]"]:
    """The rows that have text: their ids, and their tokens as sorted column numbers."""
    on, length = job.options["on"], gram_length(job.options["tokens"], "char")
    if length * _CODE_POINT_BITS > 64:
        raise ValueError(f"a gram of {length} characters does not fit in 64 bits")
    table = pq.read_table(job.source, columns=["id", on])
    # Padding makes a short text one token.
    texts = [text and text.ljust(length, "\0") for text in map(normalised, table[on].to_pylist())]
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    ids, counts = table["id"].to_numpy()[lengths > 0], lengths[lengths > 0] - (length - 1)

    points = np.frombuffer("".join(texts).encode("utf-32-le"), np.uint32)
    starts = np.arange(counts.sum()) + np.repeat(np.arange(len(ids)) * (length - 1), counts)
    grams = np.zeros(len(starts), np.uint64)
    for step in range(length):
        grams = grams << np.uint64(_CODE_POINT_BITS) | points[starts + step]
    columns = pa.array(grams).dictionary_encode().indices.to_numpy().copy()
    offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    matrix = csr_array((np.ones(len(columns), np.bool_), columns, offsets))
    matrix.sum_duplicates()
    return ids, matrix


def split_rows(tokens: list[Any], matrix: "csr_array[np.bool_]") -> list[list[Any]]:
    """A list for each row, from a token for each entry of the matrix."""
    return [tokens[start:end] for start, end in pairwise(matrix.indptr.tolist())]
