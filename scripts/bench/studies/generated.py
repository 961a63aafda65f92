"""What the generated tables share: their files, and the check of a planted pair."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bench.studies.vocabulary import Words


def write_texts(folder: Path, files: Iterable[pa.Array], group_rows: int) -> int:
    """Write `id`, from 0, and `text` as Parquet files, and return the bytes of text."""
    folder.mkdir(parents=True)
    rows = size = 0
    for number, texts in enumerate(files):
        table = pa.table({"id": rows + np.arange(len(texts)), "text": texts})
        path = folder / f"part-{number:05}.parquet"
        pq.write_table(table, path, row_group_size=group_rows, use_dictionary=False)
        rows += len(texts)
        size += pc.sum(pc.binary_length(texts)).as_py()
    return size


def are_similar(original: Words, copy: Words, gram: int, threshold: Fraction) -> bool:
    """Whether their Jaccard on runs of `gram` words meets the threshold."""
    left, right = _grams(original.tolist(), gram), _grams(copy.tolist(), gram)
    shared = len(left & right)
    return shared >= threshold * (len(left) + len(right) - shared)


def _grams(words: list[int], gram: int) -> set[tuple[int, ...]]:
    return set(zip(*(words[start:] for start in range(gram)), strict=False))
