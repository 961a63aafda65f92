"""The work that both sides of a case are given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Job:
    """One or two files or folders of them, and nearjoin's keyword options for them.

    A Parquet file has an integer `id` column. `encoding` is that of CSV files.
    """

    sources: tuple[Path, ...]
    options: Mapping[str, Any]
    encoding: str = "utf-8"

    @property
    def source(self) -> Path:
        """The file of a job that has only one."""
        [only] = self.sources
        return only


# Read the job's files and write the result, as Parquet, to a folder that does not exist yet.
# Pairs and links go in the folder itself, and dedup's tables in its kept/ and clusters/.
# A run may return facts about itself, such as its counters.
Run = Callable[[Job, Path], Mapping[str, Any] | None]
