import numpy as np
import pytest

from nearjoin.stages.plan.partitioning import count_partitions
from strategies import clustered_sets
from without_spark import LocalJob

GIB = 1 << 30


def partitions_for(seconds, cores, total_memory, keys=5):
    return count_partitions(
        seconds, cores, GIB, np.array([total_memory]), np.zeros(1), np.array([keys])
    )


def test_a_small_job_takes_one_partition_and_a_larger_one_every_core():
    assert partitions_for(0.01, 64, 10**6) == 1
    assert partitions_for(100, 64, 10**6) == 64


@pytest.mark.parametrize("keys", [1, 5, 100])
def test_partitions_grow_until_the_copies_of_the_records_fit(keys):
    partitions = partitions_for(1, 8, 500 * GIB, keys)
    assert partitions % 8 == 0
    assert 0.4 < 500 * keys / partitions < 0.75


def test_the_sample_predicts_the_number_of_pairs():
    job = LocalJob(list(enumerate(clustered_sets(0, 6000, 300, 30))), limit=0.6, sample_step=4)
    assert job.expected_pairs == pytest.approx(len(job.pairs()), rel=0.3)


def test_the_pairs_of_one_much_copied_record_are_predicted_in_a_thinned_bucket():
    for copied in range(5):
        sets = [[row, row + 10**6] for row in range(20_000)] + [[-copied, -9]] * 1000
        job = LocalJob(list(enumerate(sets)), limit=0.9, request={"filter": "scan"})
        assert job.expected_pairs == pytest.approx(1000 * 999 / 2)


def test_a_scan_on_two_partitions_has_even_tiles_however_large_it_is():
    rows = list(enumerate(clustered_sets(0, 3000, 300, 30)))
    request = {"filter": "scan", "task_memory": 1 << 20}
    assert LocalJob(rows, limit=0.6, partitions=2, request=request).plan.routes.groups.max() == 2
