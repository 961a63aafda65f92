"""What a case measured, in a form that is saved as JSON and read back."""

import statistics
from dataclasses import dataclass, replace
from typing import Any, Self

from bench.answers.grading import Grade
from bench.cases import Peer


@dataclass(frozen=True)
class Outcome:
    """How one contender did. `grade` is that of its worst run."""

    seconds: list[float]
    peak_bytes: int
    grade: Grade

    @property
    def median_seconds(self) -> float:
        return statistics.median(self.seconds)

    @classmethod
    def from_figures(cls, figures: dict[str, Any]) -> Self:
        return cls(figures["seconds"], figures["peak_bytes"], Grade(**figures["grade"]))


@dataclass(frozen=True)
class Rival:
    peer: Peer
    outcome: Outcome


@dataclass(frozen=True)
class Comparison:
    work: str
    rows: list[int]
    ours: Outcome
    kept_promise: bool
    rivals: list[Rival]

    def ratio(self, rival: Rival) -> float:
        return rival.outcome.median_seconds / self.ours.median_seconds

    @classmethod
    def from_figures(cls, figures: dict[str, Any]) -> Self:
        rivals = [
            Rival(Peer(**rival["peer"]), Outcome.from_figures(rival["outcome"]))
            for rival in figures["rivals"]
        ]
        return replace(cls(**figures), ours=Outcome.from_figures(figures["ours"]), rivals=rivals)
