from typing import NamedTuple

import numpy as np
import pytest

from nearjoin.jit import kernel


class Inner(NamedTuple):
    flag: bool
    numbers: np.ndarray


class Outer(NamedTuple):
    inner: Inner
    pair: tuple
    share: float


@kernel
def element(matrix, row, column):
    return matrix[row, column]


@kernel
def parts(outer, extra):
    return outer.inner.flag, outer.inner.numbers[-1] + extra, outer.pair[1], 2 * outer.share


@kernel
def stepping(step):
    total = 0
    for number in range(0, 9, step):
        total += number
    return total


@kernel
def fill(numbers):
    numbers[0] = 1


MATRIX = np.arange(24).reshape(4, 6)


@pytest.mark.parametrize(
    "matrix", [MATRIX, MATRIX.T, MATRIX[::-1, ::2], MATRIX.astype(np.float32), MATRIX > 13]
)
def test_an_array_arrives_in_any_layout(matrix):
    found = [[element(matrix, row, column) for column in range(3)] for row in range(4)]
    assert repr(found) == repr(matrix[:4, :3].tolist())


@pytest.mark.parametrize("flag", [True, np.False_])
def test_tuples_and_numbers_keep_their_places_and_kinds(flag):
    outer = Outer(Inner(flag, np.array([1, -7], np.int8)), (1, -(2**63)), np.float32(0.25))
    assert repr(parts(outer, np.int32(2))) == repr((bool(flag), -5, -(2**63), 0.5))


def test_a_kernel_that_raises_gives_no_result():
    assert stepping(3) == 9
    with pytest.raises(RuntimeError, match="stepping failed"):
        stepping(0)


def test_no_kernel_writes_to_a_read_only_array():
    with pytest.raises(Exception, match="setitem"):
        fill(np.frombuffer(bytes(8), np.int64))


def test_other_objects_are_refused():
    with pytest.raises(TypeError, match="cannot take a list"):
        element([[1]], 0, 0)
