"""The stages of a join on the local engine, timed in CPU seconds."""

from collections.abc import Mapping, Sequence
from time import process_time
from typing import Any, NamedTuple

import pyarrow as pa

from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.local.frames import FrameScan
from nearjoin.options import Options
from nearjoin.stages.prepare.opening import open_inputs
from nearjoin.stages.prepare.prepared import Prepared, prepare
from nearjoin.stages.search.search import plan_search
from nearjoin.steps.pairs import Pairs

# Plans are laid out for this many cores on any machine, so that their counts are the same.
_CORES = 2


class Seconds(NamedTuple):
    planning: float  # with the key pre-pass, if the plan has one
    searching: float

    @property
    def total(self) -> float:
        return self.planning + self.searching


class Joined(NamedTuple):
    seconds: Seconds
    facts: dict[str, Any]
    pairs: pa.Table


def prepare_tables(tables: Sequence[pa.Table], options: Mapping[str, Any]) -> Prepared:
    """For a self-join of one table, or a join of two, with the keywords of `nearjoin.join`."""
    engine, parsed = LocalEngine(), Options.parse(len(tables) == 2, **options)
    engine.cores = _CORES
    return prepare(open_inputs([FrameScan(engine, t, "the table") for t in tables], parsed), parsed)


def timed_join(prepared: Prepared) -> Joined:
    started = process_time()
    search = plan_search(prepared, lists_pairs=True)
    planned = process_time()
    found = search.pairs(Pairs()).materialise()
    seconds = Seconds(planned - started, process_time() - planned)
    return Joined(seconds, search.facts(found.counters), found.table.collect())
