"""What a job has computed anyway, and leaves for its report."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from nearjoin.engines.base import Table
from nearjoin.stages.evaluate.removals import KeyedPair
from nearjoin.stages.prepare.prepared import Prepared

if TYPE_CHECKING:
    from nearjoin.report.learned import Decisions


class ReportInputs(NamedTuple):
    prepared: Prepared
    pairs: Table | None = None  # stored: the pairs, the links, or the matches in a reference
    members: Table | None = None  # stored: `id` and `survivor_id`, at least of those not alone
    # Gives a sample of removed rows, scored against their survivors.
    removals: Callable[[], list[KeyedPair]] | None = None
    earlier_rows: int = 0  # in the state
    learned: "Decisions | None" = None
