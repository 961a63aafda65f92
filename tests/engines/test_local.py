"""What only the local engine has: its memory limit and its threads."""

import threading

import numpy as np
import pyarrow as pa
import pytest

import nearjoin
from nearjoin.engines.local import engine as local
from nearjoin.engines.local.threads import run_tasks, until_stopped
from strategies import edited_texts
from tables import rows_of


def test_rows_beyond_the_limit_go_to_a_nameless_file_and_memory_is_given_back(tmp_path):
    engine, rows = local.LocalEngine(tmp_path / "scratch"), pa.table({"n": range(500_000)})
    engine.memory.limit = rows.nbytes // 2
    table = engine.table(rows)
    assert 0 < engine.memory.used <= engine.memory.limit
    assert list((tmp_path / "scratch").iterdir()) == []
    assert table.collect() == rows
    del table
    assert engine.memory.used == 0


def test_jobs_give_the_same_with_no_memory_to_hold_rows_in(monkeypatch):
    texts = edited_texts(1, 1500, "abcdefgh", 14)
    left, right = (pa.table({"text": texts[side::2]}) for side in (0, 1))

    def results():
        options = {"on": "text", "threshold": 0.5}
        clusters = nearjoin.dedup(left, cluster="direct", keep="longest", **options).clusters
        pairs = nearjoin.join(left, right, top_k=2, carry="text", **options)
        tables = (clusters, pairs, nearjoin.link(left, right, **options).links)
        return [sorted(rows_of(table)) for table in tables]

    expected = results()
    monkeypatch.setattr(local, "_MOST_HELD", 0)
    monkeypatch.setattr(local, "_LARGEST_PART", 2000)
    assert results() == expected
    assert all(len(rows) > 100 for rows in expected)


def test_a_join_gives_small_batches_however_often_a_long_row_matches():
    engine = local.LocalEngine()
    texts = engine.table(pa.table({"id": range(1000), "text": ["x" * 2**20, *[""] * 999]}))
    joined = engine.table(pa.table({"id": [0] * 100})).join(texts, "id", "left")
    (sizes,) = joined.run(lambda batches: [batch.nbytes for batch in batches])
    assert max(sizes) < 20 * 2**20 < 100 * 2**20 < sum(sizes)


def test_text_beyond_the_offsets_of_a_plain_string_is_taken():
    ends = pa.py_buffer(np.array([2**31, 2**31 + 3]))
    data = pa.py_buffer(np.zeros(2**31 + 3, np.uint8))  # Pages that are not touched take no memory.
    texts = pa.Array.from_buffers(pa.large_string(), 1, [None, ends, data])
    assert local.LocalEngine().table(pa.table({"a": texts})).collect()["a"].to_pylist() == [
        "\0" * 3
    ]


def test_tasks_share_half_of_a_small_machine(monkeypatch):
    monkeypatch.setattr(local, "memory_bytes", lambda: 4 << 30)
    monkeypatch.setattr(local, "count_cores", lambda: 16)
    assert local.LocalEngine().task_memory(1 << 30) == 128 << 20


def test_tasks_run_at_the_same_time():
    barrier = threading.Barrier(3, timeout=60)
    assert sorted(run_tasks([barrier.wait] * 3, 3)) == [0, 1, 2]


def test_a_failure_stops_later_tasks_and_the_earliest_is_raised():
    later_failed, started = threading.Event(), []

    def first():
        later_failed.wait(60)
        raise KeyError("first")

    def second():
        later_failed.set()
        raise KeyError("second")

    def endless():
        for _ in until_stopped(iter(int, 1)):
            pass

    with pytest.raises(KeyError, match="first"):
        run_tasks([first, second, endless, lambda: started.append(True)], 3)
    assert not started
