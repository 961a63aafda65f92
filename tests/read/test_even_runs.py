from types import SimpleNamespace

import pytest

from nearjoin.read.parquet_files import even_runs


@pytest.mark.parametrize(
    ("sizes", "count", "runs"),
    [
        ([], 2, []),
        ([5], 4, [[0]]),
        ([0, None], 2, [[0], [1]]),
        ([30, 30, 1, 1, 1, 1], 2, [[0], [1, 2, 3, 4, 5]]),
        ([10] * 6, 3, [[0, 1], [2, 3], [4, 5]]),
    ],
)
def test_files_keep_their_order_in_runs_of_about_one_size(sizes, count, runs):
    files = [SimpleNamespace(path=number, size=size) for number, size in enumerate(sizes)]
    assert even_runs(files, count) == runs
