"""The finite calculation behind the supermajority filter: a branching process, level by level.

A path's state is how many of its steps missed the left set and how many missed the right one. A
step is of one of four kinds: it hits both, only the left, only the right, or neither.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nearjoin.jit import Array


class Tree(NamedTuple):
    depth: int
    left_misses: int
    right_misses: int


def _allowed_misses(misses: int, depth: int, steps: int) -> int:
    """A path is pruned if its first `steps` exceed their share of the misses, rounded up."""
    return (misses * steps + depth - 1) // depth


def shared_paths(tree: Tree, kinds: Array) -> float:
    """At least how many full paths both sets accept, if every step is in the tree.

    `kinds` is [case, kind of step]: how many elements there are of each kind.
    """
    return _backwards(tree, lambda children: (kinds @ children).min(axis=0))


def survival(tree: Tree, kinds: Array, step_chance: float) -> float:
    """At least the chance that a root has a full path that both sets accept.

    Each element is a node's child independently, so the logarithm of the chance that all children
    fail is linear in the counts. The worst of the cases at each step therefore bounds every case
    in their convex hull.
    """
    return _backwards(
        tree, lambda children: -np.expm1((kinds @ np.log1p(-step_chance * children)).max(axis=0))
    )


def own_paths(depth: int, misses: int, hits: float, others: float) -> list[float]:
    """How many paths of each length one set accepts, with so many children that hit and miss."""
    paths, totals = np.zeros(misses + 1), [1.0]
    paths[0] = 1
    for steps in range(1, depth + 1):
        paths = paths * hits + np.append(0, paths[:-1]) * others
        paths[_allowed_misses(misses, depth, steps) + 1 :] = 0
        totals.append(float(paths.sum()))
    return totals


def _backwards(tree: Tree, combine: Callable[[Array], Array]) -> float:
    """Fold the value 1 of each accepted leaf up to the root. `combine` takes [kind, state]."""
    rows, columns = tree.left_misses + 1, tree.right_misses + 1
    value = np.ones((rows, columns))
    for steps in range(tree.depth, 0, -1):
        below = np.zeros((rows + 1, columns + 1))
        left, right = (_allowed_misses(misses, tree.depth, steps) + 1 for misses in tree[1:])
        below[:left, :right] = value[:left, :right]
        children = np.stack([below[:-1, :-1], below[:-1, 1:], below[1:, :-1], below[1:, 1:]])
        value = combine(children.reshape(4, -1)).reshape(rows, columns)
    return float(value[0, 0])
