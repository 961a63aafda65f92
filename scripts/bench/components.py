"""Connected components of a graph that fits in memory."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bench.vectors import Ids


def duplicates(left_ids: Ids, right_ids: Ids) -> tuple[Ids, Ids]:
    """The ids that these edges connect to a smaller id, and the smallest such id for each."""
    ids, ends = np.unique(np.concatenate([left_ids, right_ids]), return_inverse=True)
    left, right = np.split(ends, 2)
    graph = coo_array((np.ones(len(left), np.int32), (left, right)), shape=(len(ids), len(ids)))
    _, labels = connected_components(graph, directed=False)
    _, first = np.unique(labels, return_index=True)  # The ids ascend, so the first is the smallest.
    smallest = ids[first[labels]]
    return ids[ids != smallest], smallest[ids != smallest]
