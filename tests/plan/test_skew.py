import random
import tracemalloc

import pytest

import oracle
from nearjoin.steps.pairs import Pairs
from without_spark import LocalJob, assert_same_pairs


@pytest.mark.parametrize("two_tables", [False, True])
def test_a_hot_bucket_is_spread_over_the_partitions(two_tables):
    rows = [(row, [-1, row]) for row in range(5000)]
    tables = (rows[:4000], rows[4000:]) if two_tables else (rows,)
    job = LocalJob(*tables, limit=0.3, partitions=7, sample_step=10)
    assert len(job.rows(Pairs(most_rows=1))) == 7
    expected = 4000 * 1000 if two_tables else 5000 * 4999 // 2
    assert job.total("pairs") == expected
    assert max(partition["pairs"] for partition in job.counters) < 1.4 * expected / 7


@pytest.mark.parametrize(("partitions", "groups"), [(2, 2), (8, 4)])
def test_a_scan_is_cut_into_the_fewest_tiles_that_come_out_even(partitions, groups):
    rows = [(row, [-1, row]) for row in range(5000)]
    job = LocalJob(
        rows, limit=0.3, partitions=partitions, request={"filter": "scan"}, sample_step=10
    )
    job.rows(Pairs(most_rows=1))
    assert job.total("pairs") == 5000 * 4999 // 2
    assert job.total("keys") == groups * 5000
    assert max(each["pairs"] for each in job.counters) < 1.2 * job.total("pairs") / partitions


def test_equal_rows_collapse_and_their_pairs_are_counted_past_32_bits():
    job = LocalJob([(row, [1, 2, 3]) for row in range(70_000)], limit=0.9, sample_step=20)
    assert len(job.rows(Pairs(most_rows=10))) == 10
    assert job.total("pairs") == 70_000 * 69_999 // 2
    assert job.total("verified") == 1


def test_the_pairs_of_equal_rows_are_spread_over_the_partitions_in_bounded_batches():
    job = LocalJob(
        [(row, [1, 2, 3]) for row in range(3000)], limit=1, partitions=4, batch_size=50_000
    )
    seen = set()
    for batch in job.batches(Pairs()):
        assert len(batch) <= 50_000
        seen.update((batch["left_id"].to_numpy() * 3000 + batch["right_id"].to_numpy()).tolist())
    assert len(seen) == job.total("pairs") == 3000 * 2999 // 2
    assert max(partition["pairs"] for partition in job.counters) < 0.4 * len(seen)


def test_top_k_among_equal_rows_does_not_list_all_their_pairs():
    job = LocalJob([(row, [1, 2, 3]) for row in range(20_000, 0, -1)], limit=1, sample_step=20)
    assert len(job.rows(Pairs(top_k=2))) <= 3 * 20_000
    assert [pair for pair in job.pairs(top_k=2) if pair[0] in (2, 9)] == [
        (2, 1),
        (2, 3),
        (9, 1),
        (9, 2),
    ]


def peak_memory_of(run):
    run()
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_partition_larger_than_its_budget_is_searched_in_pieces_within_it():
    draw = random.Random(0)
    rows = [(row, draw.sample(range(10**6), 40)) for row in range(20_000)]
    rows += [(-1 - row, [*rows[row][1], -1]) for row in range(0, 20_000, 100)]
    budget = 16 << 20
    whole, pieces = (
        LocalJob(rows, limit=0.5, sample_step=50, task_memory=memory, batch_size=1000)
        for memory in (1 << 30, budget)
    )
    assert len(whole.pairs()) == 200
    assert pieces.pairs() == whole.pairs()
    assert pieces.total("rounds") > 3
    shuffled = sum(
        partition["shuffled_bytes"]
        for partition in pieces.counters
        if "shuffled_bytes" in partition
    )
    assert peak_memory_of(pieces.pairs) - shuffled < budget < peak_memory_of(whole.pairs) - shuffled


def test_one_huge_text_among_short_ones_needs_memory_in_proportion():
    draw = random.Random(0)
    huge = draw.randbytes(10_000_000).hex(" ", 4)[:20_000_000]
    rows = [(1, "a short line"), (2, huge), (3, "a short line!"), (4, "other")]
    job = LocalJob(rows, limit=0.8, tokens="char:3", sample_step=2)
    assert_same_pairs(job.pairs(), oracle.join([rows[0], *rows[2:]], limit=0.8))
    assert peak_memory_of(job.pairs) < 40 * len(huge)
