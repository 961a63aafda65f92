"""The measures on vectors. Scores are computed in float64, in one fixed order of operations."""

from dataclasses import dataclass
from math import exp, inf, log, nan, sqrt
from typing import NamedTuple, cast

import numpy as np
from numpy.lib.stride_tricks import as_strided

from nearjoin.jit import Array, compiled_method, inlined, kernel
from nearjoin.jit.bits import prefetch_at
from nearjoin.jit.linear import dot
from nearjoin.measures.base import Symmetric
from nearjoin.records.encoding import Records
from nearjoin.records.screens import Geometry
from nearjoin.records.vectors import Vectors

DISTANCE, KERNEL, COSINES, DOT, ABS_DOT = range(5)


class VectorRule(NamedTuple):
    kind: int
    limit: float
    power: float = 2.0  # of the distance
    divisor: float = 1.0  # a kernel is exp(-distance ** power / divisor)
    scale: float = 1.0  # of the records, if they are decimals made whole

    def geometry(self, columns: int) -> Geometry:
        kind, limit, power, divisor, scale = self
        if kind == DISTANCE:
            return Geometry("distance", limit if scale == 1 else limit * scale * (1 + 1e-12), power)
        if kind == KERNEL:
            # The slack is for exponents so small that the kernel rounds to 1.
            exponent = 1e-15 - log(limit) if limit > 0 else inf
            return Geometry("distance", (exponent * divisor) ** (1 / power), power)
        if kind == COSINES:
            return Geometry("angle" if columns == 1 else "product", limit)
        return Geometry("dot" if kind == DOT else "abs-dot", limit)


@dataclass(frozen=True)
class VectorMeasure(Symmetric):
    rule: VectorRule
    widths: tuple[int, ...]

    @property
    def is_distance(self) -> bool:
        return self.rule.kind == DISTANCE

    @property
    def geometry(self) -> Geometry:
        return self.rule.geometry(len(self.widths))

    def judge(self, records: Records) -> "VectorJudge":
        values, ends = cast(Vectors, records).values, np.cumsum([0, *self.widths])
        if values.strides[1] != values.itemsize or values.strides[0] < 0:
            values = values.copy()
        # Flat, as a kernel would not know that the numbers of a row with gaps are adjacent.
        step = values.strides[0] // values.itemsize
        length = (len(values) - 1) * step + values.shape[1] if values.size else 0
        numbers = as_strided(values, (length,), (values.itemsize,), writeable=False)
        squares = np.empty((len(values) * (self.rule.kind == COSINES), len(self.widths)))
        _square_lengths(numbers, step, ends, squares)
        return VectorJudge(self.rule, ends, numbers, step, squares)


class VectorJudge(NamedTuple):
    rule: VectorRule
    ends: Array  # of the columns
    numbers: Array
    step: int  # from the first number of a record to that of the next
    squares: Array  # [record, column], for cosines

    @compiled_method
    def expect(self, record: int) -> None:
        """Start to load a record that will soon be compared."""
        prefetch_at(self.squares, record * self.squares.shape[1])
        for line in range(4):
            prefetch_at(self.numbers, record * self.step + line * (64 // self.numbers.itemsize))

    @compiled_method
    def compare(self, left: int, right: int) -> float:
        kind, limit, power, divisor, scale = self.rule
        count = self.ends[len(self.ends) - 1]
        mine = self.numbers[left * self.step : left * self.step + count]
        theirs = self.numbers[right * self.step : right * self.step + count]
        if kind == DISTANCE:
            total = _power_sum(mine, theirs, power)
            distance = sqrt(total) if power == 2 else total ** (1 / power)
            if scale != 1:
                # A power and its root can leave a whole number just off.
                whole = np.rint(distance)
                is_whole = power != 2 and abs(distance - whole) <= 1e-14 * whole
                distance = (whole if is_whole else distance) / scale
            return distance if distance <= limit else nan
        if kind == KERNEL:
            score = exp(-_power_sum(mine, theirs, power) / divisor)
        elif kind == COSINES:
            score = 1.0
            for column in range(len(self.ends) - 1):
                start, stop = self.ends[column], self.ends[column + 1]
                product = dot(mine[start:stop], theirs[start:stop])
                score *= _cosine(product, self.squares[left, column], self.squares[right, column])
        else:
            score = dot(mine, theirs) if kind == DOT else abs(dot(mine, theirs))
        return score if score >= limit else nan


@kernel
def _square_lengths(numbers: Array, step: int, ends: Array, squares: Array) -> None:
    for record in range(len(squares)):
        for column in range(len(ends) - 1):
            part = numbers[record * step + ends[column] : record * step + ends[column + 1]]
            squares[record, column] = dot(part, part)


@inlined
def _cosine(product: float, a: float, b: float) -> float:
    # One root makes a vector's cosine with itself exactly 1.
    lengths = sqrt(a * b) if 1e-300 < a * b < 1e300 else (a if a == b else sqrt(a) * sqrt(b))
    return max(min(product / lengths, 1.0), -1.0)


@inlined
def _power_sum(mine: Array, theirs: Array, power: float) -> float:
    if power != 2:
        return _sum_of_terms(mine, theirs, power)
    if mine.itemsize > 1:
        return _sum_of_terms(mine, theirs, 2.0)  # A constant leaves no branch in the loop.
    # Bytes sum exactly in any order, so this loop may be vectorised.
    total = 0
    for place in range(len(mine)):
        gap = np.int16(np.int16(mine[place]) - np.int16(theirs[place]))
        total += int(np.int32(gap * gap))
    return float(total)


@inlined
def _sum_of_terms(mine: Array, theirs: Array, power: float) -> float:
    a = b = c = d = 0.0
    for group in range(len(mine) // 4):
        a += _term(mine[4 * group], theirs[4 * group], power)
        b += _term(mine[4 * group + 1], theirs[4 * group + 1], power)
        c += _term(mine[4 * group + 2], theirs[4 * group + 2], power)
        d += _term(mine[4 * group + 3], theirs[4 * group + 3], power)
    for place in range(len(mine) & -4, len(mine)):
        a += _term(mine[place], theirs[place], power)
    return (a + b) + (c + d)


@inlined
def _term(mine: float, theirs: float, power: float) -> float:
    gap = float(abs(np.float64(mine) - theirs))
    return gap * gap if power == 2 else (gap if power == 1 else float(gap**power))
