"""What relays save. That they change no pair is tested wherever `strategies.layouts` is used."""

import numpy as np
import pytest

from nearjoin.steps.key_prepass import list_keys, relay_keys
from nearjoin.steps.relay import relay_blocks
from nearjoin.steps.route_records import route_records
from without_spark import LocalJob, shuffled

ROWS = list(enumerate(np.random.default_rng(0).integers(0, 10**6, (4_000, 10)).tolist()))


@pytest.mark.parametrize(
    ("step", "relay"), [(route_records, relay_blocks), (list_keys, relay_keys)]
)
def test_a_partition_gets_one_block_however_many_the_input_tasks(step, relay):
    job = LocalJob(ROWS, limit=0.5, partitions=1_100)
    tasks = [list(step(job.plan, 0, [batch])) for batch in job.tables[0].to_batches(200)]
    assert max(sum(map(len, task)) for task in tasks) <= 1 + 34  # Its counters, and the groups.
    sizes = sorted(map(len, shuffled(job.plan, tasks, relay)))
    assert sizes[:-1] == [1] * 1_099  # The last has the counters too.


def test_keys_are_made_once():
    few, many = (LocalJob(ROWS[:300], limit=0.5, partitions=count) for count in (50, 1_100))
    assert few.pairs() == many.pairs()
    assert many.total("keys_made") == many.total("keys") == 6 * 300
    assert few.total("keys_made") > 6 * many.total("keys_made")


@pytest.mark.parametrize("two_tables", [False, True])
@pytest.mark.parametrize(("family", "recall"), [("covering", 1), ("minhash", 0.99)])
def test_only_rows_with_a_partner_have_their_keys_made_again(family, recall, two_tables):
    rows = ROWS[:300] + [(-1 - n, [*row[:9], 7]) for n, row in ROWS[:3]] + [(-9, ROWS[5][1])]
    tables = (rows[:150], rows[150:]) if two_tables else (rows,)
    few, many = (
        LocalJob(*tables, limit=0.7, partitions=count, request={"filter": family, "recall": recall})
        for count in (50, 1_100)
    )
    assert few.pairs() == many.pairs()
    assert len(many.pairs()) == 4
    assert many.total("keys_made") < few.total("keys_made") / 3
