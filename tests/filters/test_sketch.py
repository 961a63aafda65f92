import platform
import re

import numpy as np
import pytest

from nearjoin.filters.buckets.sketch import LANES, close_lanes
from nearjoin.jit import compiler, kernel


@kernel
def close(tiles, probe, slack, first):
    return close_lanes(tiles, probe, len(probe), slack, 3, first, 0)


@pytest.mark.parametrize("words", [1, 2, 16])
def test_each_lane_is_tested_by_its_own_distance(words):
    draw = np.random.default_rng(words)
    tiles = draw.integers(0, 1 << 63, (40, words, LANES))
    probe = draw.integers(0, 1 << 63, words)
    distances = np.bitwise_count(tiles ^ probe[:, None]).sum(axis=1).astype(np.int64)
    is_close = draw.random(distances.shape) < 0.5
    slack = (distances - 4 + is_close).ravel()
    for tile, expected in enumerate(np.packbits(is_close, axis=1, bitorder="little")):
        assert close(tiles.ravel(), probe, slack, tile * LANES) == expected[0]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 instructions")
def test_popcount_is_vectorised(monkeypatch):
    machine, assembly = compiler._machine(), []
    emit = machine.emit_object
    monkeypatch.setattr(
        machine,
        "emit_object",
        lambda module: assembly.append(machine.emit_assembly(module.clone())) or emit(module),
    )
    words = np.zeros(LANES, np.int64)
    kernel(lambda words: close(words, words, words, 0))(words)
    assert re.search("psadbw|vpopcntq", assembly[0])
