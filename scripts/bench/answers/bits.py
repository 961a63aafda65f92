"""Exact Hamming joins of bit strings, by a scan of all pairs."""

import numpy as np

from bench.answers.grading import Pairs
from bench.job import Job
from bench.vectors import read_bits


def hamming_pairs(job: Job) -> Pairs:
    ids, bits = read_bits(job)
    order, radius = np.argsort(ids), job.options["radius"]
    ids, words = ids[order], np.pad(bits[order], [(0, 0), (0, -bits.shape[1] % 8)]).view(np.uint64)
    # Folding a string into one word lengthens no distance, so it screens without loss.
    folded = np.bitwise_xor.reduce(words, axis=1)
    partners = []
    for row in range(len(ids)):
        near = np.flatnonzero(np.bitwise_count(folded[:row] ^ folded[row]) <= radius)
        partners.append(near[np.bitwise_count(words[near] ^ words[row]).sum(axis=1) <= radius])
    return Pairs(ids[np.concatenate(partners)], np.repeat(ids, list(map(len, partners))))
