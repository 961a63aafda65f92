"""Cut a peer's scored pairs down to links, by the rule that nearjoin uses."""

from collections.abc import Iterable

ScoredPair = tuple[str, str, float]


def best_first(pairs: Iterable[ScoredPair]) -> list[ScoredPair]:
    """Take pairs by falling score, ties by id, skipping those with a row that is taken."""
    links = []
    taken_left, taken_right = set(), set()
    for left, right, score in sorted(pairs, key=lambda pair: (-pair[2], pair[0], pair[1])):
        if left not in taken_left and right not in taken_right:
            taken_left.add(left)
            taken_right.add(right)
            links.append((left, right, score))
    return links
