"""The one error that users are meant to see."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

# Where a pipe is saved. Messages leave it out, as it means nothing to the user.
PIPE_PREFIX = "nearjoin-pipe-"
PIPE_FOLDER = re.compile(rf"/[^\s']*{PIPE_PREFIX}\w+/")


class InputError(ValueError):
    """A mistake in the call or in the input. The message gives the cause and the remedy."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """Say what to type instead of an unknown `name`."""
    by_folded_name = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(name.casefold(), by_folded_name, n=1)
    if close:
        return f"Did you mean {by_folded_name[close[0]]!r}?"
    listed = [repr(choice) for choice in by_folded_name.values()]
    return f"Choose from {', '.join(listed[:20])}{', ...' if len(listed) > 20 else '.'}"
