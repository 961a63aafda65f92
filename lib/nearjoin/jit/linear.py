"""Matrix products that give the same bits for a row whatever batch or machine it is on.

BLAS does not promise that, and keys that are made twice from one record must agree.
"""

from math import sqrt
from typing import Any

import numpy as np

from nearjoin.jit import Array, cgutils, inlined, intrinsic, ir, kernel, types
from nearjoin.jit.lanes import call, load_vector, spread

_GRID = 2.0**20
# The sums of so many rows and columns stay in registers.
_ROWS, _COLUMNS = 4, 8


def project(points: Array, matrix: Array) -> Array:
    """The first columns of `points` times `matrix`, in float64.

    Each sum is taken in order, with one rounding a term.
    """
    (depth, count), rows = matrix.shape, len(points)
    padded = np.zeros((depth, count + -count % _COLUMNS))
    padded[:, :count] = matrix
    panels = padded.reshape(depth, padded.shape[1] // _COLUMNS, _COLUMNS).swapaxes(0, 1).copy()
    points = np.ascontiguousarray(points, np.float32 if points.dtype == np.float32 else float)
    result, at_once = np.empty((rows, count)), 64 * _ROWS
    _project(
        points, panels, np.zeros((at_once, depth)), np.empty((at_once, padded.shape[1])), result
    )
    return result


def on_grid(numbers: Array) -> Array:
    """Rounded to multiples of 2^-20.

    The products of unit vectors and Gaussians on that grid add without any rounding. So even BLAS
    gives the same bits everywhere, whatever order it adds them in.
    """
    rounded: Array = np.rint(numbers * _GRID) / _GRID
    return rounded


def squared_lengths(points: Array) -> Array:
    squares = np.empty(len(points))
    _square_each(np.ascontiguousarray(points, float), squares)
    return squares


def lengths_of(points: Array) -> Array:
    lengths: Array = np.sqrt(squared_lengths(points))
    return lengths


def unit_rows(points: Array, *, to_grid: bool = False) -> Array:
    """Each row scaled to length 1, in a new array of float64. A zero row stays as it is.

    `to_grid` rounds as `on_grid` does, in the same pass.
    """
    units = points.astype(float, order="C")
    _scale_each(units, to_grid)
    return units


@inlined
def dot(mine: Array, theirs: Array) -> float:
    """Four running sums, as one would wait for every addition."""
    a = b = c = d = 0.0
    for group in range(len(mine) >> 2):
        a += np.float64(mine[4 * group]) * theirs[4 * group]
        b += np.float64(mine[4 * group + 1]) * theirs[4 * group + 1]
        c += np.float64(mine[4 * group + 2]) * theirs[4 * group + 2]
        d += np.float64(mine[4 * group + 3]) * theirs[4 * group + 3]
    for place in range(len(mine) & -4, len(mine)):
        a += np.float64(mine[place]) * theirs[place]
    return (a + b) + (c + d)


@kernel
def _square_each(points: Array, squares: Array) -> None:
    for row in range(len(points)):
        squares[row] = dot(points[row], points[row])


@kernel
def _scale_each(points: Array, to_grid: bool) -> None:
    for row in range(len(points)):
        point = points[row]
        length = sqrt(dot(point, point))
        for place in range(len(point) if length > 0 else 0):
            unit = point[place] / length
            point[place] = np.rint(unit * _GRID) / _GRID if to_grid else unit


@kernel
def _project(points: Array, panels: Array, some: Array, products: Array, result: Array) -> None:
    """A panel is some columns of the matrix. It meets a few hundred rows while it is cached."""
    for start in range(0, len(points), len(some)):
        count = min(len(some), len(points) - start)
        _copy_first_columns(points[start : start + count], some, some.shape[1])
        for panel in range(len(panels)):
            for row in range(0, count, _ROWS):
                rows = row, row + 1, row + 2, row + 3
                _multiply(some, rows, panels[panel], products, panel * _COLUMNS)
        _copy_first_columns(products[:count], result[start:], result.shape[1])


@inlined
def _copy_first_columns(source: Array, target: Array, columns: int) -> None:
    if columns > _COLUMNS:
        for row in range(len(source)):
            for column in range(columns):
                target[row, column] = source[row, column]
        return
    # To start a loop for each short row would cost more than its numbers do.
    for column in range(columns):
        for row in range(len(source)):
            target[row, column] = source[row, column]


@intrinsic
def _multiply(_context: Any, points: Any, rows: Any, panel: Any, result: Any, _column: Any) -> Any:
    """Write these rows of `points` times the panel, from result[rows[0], column] on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, multiply_add = ir.VectorType(ir.DoubleType(), _COLUMNS), f"llvm.fma.v{_COLUMNS}f64"
        left, right, target = (
            context.make_array(signature.args[at])(context, builder, arguments[at])
            for at in (0, 2, 3)
        )
        depth, width = (builder.extract_value(each.shape, 1) for each in (left, target))
        numbers = cgutils.unpack_tuple(builder, arguments[1])
        starts = [builder.gep(left.data, [builder.mul(row, depth)]) for row in numbers]
        totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in starts]
        with cgutils.for_range(builder, depth) as loop:
            place = builder.mul(loop.index, depth.type(_COLUMNS))
            columns = load_vector(builder, builder.gep(right.data, [place]), vector, 8)
            for start, total in zip(starts, totals, strict=True):
                each = spread(builder, builder.load(builder.gep(start, [loop.index])), _COLUMNS)
                sums = call(builder, multiply_add, vector, each, columns, builder.load(total))
                builder.store(sums, total)
        place = builder.add(builder.mul(numbers[0], width), arguments[4])
        for total in totals:
            pointer = builder.bitcast(builder.gep(target.data, [place]), vector.as_pointer())
            builder.store(builder.load(total), pointer, align=8)
            place = builder.add(place, width)

    return types.void(points, rows, panel, result, types.int64), emit
