"""A process for each core, for the peers that hold Python's lock while they work."""

import gc
import multiprocessing
from concurrent.futures import ProcessPoolExecutor


def process_pool(cores: int) -> ProcessPoolExecutor:
    # They make millions of lists and no cycles, so the collector would only slow them.
    return ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), gc.disable)
