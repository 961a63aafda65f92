"""What the tasks of a search for best partners need."""

from dataclasses import dataclass

from nearjoin.measures.base import Measure
from nearjoin.records.encoding import Encoder


@dataclass(frozen=True)
class NearestPlan:
    encoder: Encoder
    measure: Measure  # with no limit
    self_join: bool
    count: int  # of partners for each left row; at most the number of right rows
    partitions: int
    task_memory: int

    @property
    def places(self) -> int:
        """Equal rows share their partners, and in a self-join each is among those itself."""
        return self.count + self.self_join
