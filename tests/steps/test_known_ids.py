from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from nearjoin.steps.bloom import bloom_of
from nearjoin.steps.known_ids import hashes_of_ids, ids_in_bloom


@pytest.mark.parametrize(
    "make",
    [
        lambda n: n - 2**62,
        lambda n: n / 4,
        lambda n: f"row {n}",
        lambda n: bytes([255, *divmod(n, 256)]),
        lambda n: Decimal(n) / 4,
        lambda n: {"a": n % 100, "b": str(n // 100), "c": n % 2 == 0},
    ],
)
def test_every_known_id_passes_and_few_others(make):
    stored = pa.array(map(make, range(5000)))
    words = bloom_of(hashes_of_ids(stored.take(np.arange(0, 5000, 10))))
    (passed,) = ids_in_bloom(words, [pa.record_batch({"id": stored[5:]})])
    found = passed["id"].to_pylist()
    assert all(make(n) in found for n in range(10, 5000, 10))
    assert len(found) < 550


def test_both_zeros_are_one_id():
    assert len(set(hashes_of_ids(pa.array([0.0, -0.0], pa.float32())))) == 1
