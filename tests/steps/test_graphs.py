import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oracle
from nearjoin.steps import graphs

edge_sets = st.sets(st.tuples(st.integers(0, 25), st.integers(0, 25)), max_size=60)
chunk_sizes = st.sampled_from([40, 1 << 20])


def through(step, edges, chunk_bytes=1 << 20):
    table = pa.table({"left_id": [a for a, _ in edges], "right_id": [b for _, b in edges]})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(graphs, "_CHUNK_BYTES", chunk_bytes)
        return [
            tuple(row.values()) for batch in step(table.to_batches(7)) for row in batch.to_pylist()
        ]


@given(edge_sets, st.sampled_from([int, str]), chunk_sizes)
def test_components_agree_with_networkx(edges, kind, chunk_bytes):
    edges = [(kind(a), kind(b)) for a, b in edges]
    assert dict(through(graphs.label_components, edges, chunk_bytes)) == oracle.components(edges)


@given(edge_sets, chunk_sizes)
def test_matching_is_greedy_across_chunks(edges, chunk_bytes):
    expected = oracle.greedy_links(dict.fromkeys(edges, 1), "jaccard")
    assert through(graphs.match_greedily, sorted(edges), chunk_bytes) == list(expected)


@given(edge_sets, chunk_sizes)
def test_removal_is_greedy_across_chunks(edges, chunk_bytes):
    edges = sorted((a, b) for a, b in edges if a < b)
    survivors = oracle.direct_survivors(range(26), edges)
    removals = through(graphs.remove_greedily, edges, chunk_bytes)
    assert sorted(removals) == sorted((best, row) for row, best in survivors.items() if best != row)
