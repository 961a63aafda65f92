"""Read the rows of a NumPy matrix as a column of vectors."""

from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import pyarrow as pa

from nearjoin.errors import InputError
from nearjoin.read.parts import Part
from nearjoin.read.sources import Source
from nearjoin.records.vectors import MOST_DIMENSIONS

_BLOCK_BYTES = 1 << 24


def matrix_parts(source: Source) -> tuple[pa.Schema, list[Part]]:
    parts, schemas = [], set()
    for path in source.local_files():
        matrix = _open_matrix(path)
        if matrix.shape[-1] > MOST_DIMENSIONS and matrix.ndim == 2:
            raise InputError(
                f"The rows of {path} have {matrix.shape[1]:,} numbers, and at most "
                f"{MOST_DIMENSIONS:,} can be compared. If its vectors are columns, transpose it."
            )
        schemas.add(_rows_of(matrix, 0, 0).schema)
        step = max(_BLOCK_BYTES // max(matrix[:1].nbytes, 1), 1)
        for start in range(0, len(matrix), step):
            rows = min(step, len(matrix) - start)
            parts.append(Part(rows, partial(_read_block, path, start, start + step)))
    if len(schemas) > 1:
        raise InputError(f"The files of {source.label} differ in their types. Save them alike.")
    return schemas.pop(), parts


def _read_block(path: Path, start: int, stop: int, _: pa.Schema) -> list[pa.RecordBatch]:
    return [_rows_of(_open_matrix(path), start, stop)]


def _open_matrix(path: Path) -> Any:
    """Mapped, not read. An array of objects is refused, as unpickling it would run code."""
    try:
        matrix = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, TokenError, SyntaxError, TypeError, OverflowError):
        raise InputError(
            f"{path} is cut off, or is not a .npy file of numbers. Save it again with numpy.save."
        ) from None
    if matrix.ndim == 1 and _holds_longs(matrix):
        return matrix
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf" or not matrix.shape[1]:
        raise InputError(
            f"{path} holds {matrix.dtype.name} in the shape {matrix.shape}. Save a matrix of real "
            "numbers with one vector a row."
        )
    return matrix


def _rows_of(matrix: Any, start: int, stop: int) -> pa.RecordBatch:
    """64-bit integers stay so, as they may be bits. Other numbers become floats that hold them."""
    kind = np.result_type(matrix.dtype, np.float32)
    kind = np.dtype("i8" if _holds_longs(matrix) else "f4" if kind.itemsize == 4 else "f8")
    block = np.ascontiguousarray(matrix[start:stop]).astype(kind)
    values = pa.array(block.ravel())
    if block.ndim == 2:
        offsets = np.arange(len(block) + 1, dtype=np.int32) * block.shape[1]
        values = pa.ListArray.from_arrays(offsets, values)
    return pa.record_batch({"vector": values})


def _holds_longs(matrix: Any) -> bool:
    return bool(matrix.dtype.kind in "iu" and matrix.dtype.itemsize == 8)
