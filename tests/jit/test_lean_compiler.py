import gc
from types import FunctionType

import numpy as np
import pytest
from numba import njit, types

from nearjoin.jit import inlined, kernel, lean_compiler
from nearjoin.jit.compiler import numba_form


def is_lean(marked):
    libraries = [compiled.library for compiled in numba_form(marked).overloads.values()]
    return all(isinstance(library, lean_compiler._KernelLibrary) for library in libraries)


def uncached(function):
    """The cache keeps no function that has a local name."""
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    copy.__qualname__ = "<locals>"
    return kernel(copy)


def extremes(a, b):
    return min(a, b), max(a, b), int(a)


def move(cube, row, place):
    cube[-1, place, 0] = row[place]
    row[np.uint8(1)] = cube[place, -2, 1]


@pytest.mark.parametrize("pair", [(-3, 2), (np.int8(-3), 2), (-2.5, np.nan), (True, 2)])
def test_builtins_give_what_numba_gives(pair):
    lean = uncached(extremes)
    assert repr(lean(*pair)) == repr(njit(extremes)(*pair))
    assert is_lean(lean)


@pytest.mark.parametrize(("kind", "step"), [(np.int32, 1), (np.bool_, 1), (np.float32, 2)])
def test_elements_are_those_of_numpy(kind, step):
    def after(function):
        cube, row = np.arange(24).reshape(2, 3, 4), np.arange(6).astype(kind)[::step]
        function(cube, row, -2)
        return cube.tolist(), row.tolist()

    lean = uncached(move)
    assert after(lean) == after(move)
    assert is_lean(lean)


def test_a_step_is_compiled_once_for_constants_and_narrow_integers():
    twice = inlined(lambda number: 2 * number)
    assert uncached(lambda number: twice(1) + twice(2) + twice(number))(np.int32(3)) == 12
    assert numba_form(twice).signatures == [(types.int64,)]
    assert is_lean(twice)


def test_numba_takes_over_when_an_internal_is_missing(monkeypatch):
    monkeypatch.delattr(lean_compiler, "_dynfunc")
    twice = inlined(lambda number: 2 * number)
    assert uncached(lambda number: twice(number) + 1)(3) == 7
    assert not is_lean(twice)


def test_nothing_outlives_a_compilation():
    before = types.BaseFunction.get_call_type
    uncached(extremes)(1, 2)
    assert types.BaseFunction.get_call_type is before
    assert gc.isenabled()
    assert njit(lambda count: np.arange(count).sum())(4) == 6
