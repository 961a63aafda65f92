import os
import platform
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

import nearjoin
from nearjoin.filters.buckets.tile_products import BYTES, HALVES, LANES, SIGNS, screen_tile
from nearjoin.jit import kernel
from nearjoin.jit.linear import project
from nearjoin.records.screens import Geometry, fit_screen


@kernel
def screen(probes, count, tile, form, hits):
    return screen_tile(probes, count, tile, form, hits)


def check_form(form):
    draw, words = np.random.default_rng(form), 5
    kind, low, high = {HALVES: ("i2", -9000, 9000), BYTES: ("i1", 0, 128), SIGNS: ("u1", 0, 2)}[
        form
    ]
    numbers = draw.integers(low, high, (64, words * 32 // {"i2": 16, "i1": 8, "u1": 1}[kind]))
    numbers[[0, 48]] = high - 1
    products = numbers[:48] @ numbers[48:].T
    if form == SIGNS:
        products = -(numbers[:48, None] != numbers[48:]).sum(axis=2)
    packed = np.packbits(numbers, axis=1) if form == SIGNS else numbers.astype(kind)
    # Each probe then has one pair exactly at 0.
    biases = np.append(-np.sort(products, axis=1)[:, -3], np.zeros(LANES, int))
    rows = np.column_stack([packed.view(np.int32), biases]).astype(np.int32)
    tiles, hits = rows.reshape(4, LANES, -1).swapaxes(1, 2).copy(), np.zeros(12, np.int64)
    assert screen(tiles[:3], 48, tiles[3], form, hits) == (1 << 12) - 1
    found = np.unpackbits(hits.view(np.uint8), bitorder="little").reshape(48, LANES)
    assert (found == (products + biases[:48, None] >= 0)).all()


@pytest.mark.parametrize("form", [HALVES, BYTES, SIGNS])
def test_a_pair_passes_if_its_sum_is_not_negative(form):
    check_form(form)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
@pytest.mark.parametrize(("name", "features"), [("x86-64", ""), ("haswell", "+avx2")])
def test_older_processors_give_the_same_hits(name, features):
    environment = os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    subprocess.run([sys.executable, __file__], env=environment, check=True)


@pytest.mark.parametrize("spread", [0.3, 1, 1e4])
def test_bytes_lose_no_pair_at_the_radius_however_far_the_rows_are_spread(spread):
    draw = np.random.default_rng(1)
    centres = draw.normal(size=(30, 40)) * spread
    points = centres[draw.integers(0, 30, 1500)] + draw.normal(size=(1500, 40)) / 6
    steps = draw.normal(size=points.shape)
    points = np.vstack([points, points + steps / np.linalg.norm(steps, axis=1)[:, None] * 0.999999])
    table = pa.table({"v": list(points)})
    pairs = nearjoin.join(table, on="v", measure="euclidean", radius=1, filter="scan")
    true = {
        (left, right)
        for left, point in enumerate(points)
        for right in np.flatnonzero(np.linalg.norm(points - point, axis=1) <= 1)
        if left < right
    }
    assert (
        set(zip(*(pairs[end].to_pylist() for end in ("left_id", "right_id")), strict=True)) == true
    )
    assert fit_screen(Geometry("distance", 1), (40,), points).byte_radius


@pytest.mark.parametrize("shape", [(0, 3, 2), (1, 1, 1), (7, 0, 3), (261, 19, 17), (5, 4, 0)])
def test_a_row_is_projected_alike_in_any_batch(shape):
    draw = np.random.default_rng(0)
    points, matrix = draw.normal(size=shape[:2]), draw.normal(size=shape[1:])
    whole = project(points, matrix)
    np.testing.assert_allclose(whole, points @ matrix, atol=1e-12)
    assert (project(points[1:], matrix) == whole[1:]).all()


if __name__ == "__main__":
    for each in (HALVES, BYTES, SIGNS):
        check_form(each)
