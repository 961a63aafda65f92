"""What a case or a study hands back."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Part:
    # Anything that JSON holds, and dataclasses.
    figures: Any
    markdown: str
    # Why nearjoin's result was wrong, if it was. A missed target is no fault.
    fault: str | None = None
