"""The best partners of bit strings. Every overlap is counted, so nothing is missed."""

from nearjoin.jit import Array, kernel
from nearjoin.jit.bits import popcount
from nearjoin.measures.base import Judge, SetMeasure
from nearjoin.records.bits import Bits
from nearjoin.steps.nearest.best import CANDIDATES, Best, offer
from nearjoin.steps.nearest.set_bounds import SetBounds, overlap_line, set_bounds

_CACHED_BYTES = 1 << 18


def scan_bits(measure: SetMeasure, bits: Bits, best: Best) -> None:
    tile = max(_CACHED_BYTES // bits.words[0].nbytes, 1)
    _scan(bits.words, set_bounds(measure, bits), measure.judge(bits), best, tile)
    best.work[CANDIDATES] += (best.stops - best.starts).sum()


@kernel
def _scan(words: Array, known: SetBounds, judge: Judge, best: Best, tile: int) -> None:
    for first in range(0, best.first_left, tile):
        for left in range(len(best.gains)):
            mine, size = words[best.first_left + left], known.sizes[best.first_left + left]
            base, slope = overlap_line(known, best.gains[left, 0], size)
            for right in range(max(first, best.starts[left]), min(first + tile, best.stops[left])):
                theirs, overlap = words[right], 0
                for word in range(len(mine)):
                    overlap += popcount(mine[word] & theirs[word])
                if overlap >= base + slope * known.extents[right]:
                    offer(best, judge, left, right)
                    base, slope = overlap_line(known, best.gains[left, 0], size)
