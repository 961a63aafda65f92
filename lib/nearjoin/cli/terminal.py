"""Print messages that may quote users' text, which must never steer the terminal."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from nearjoin.errors import PIPE_FOLDER

# Control codes, line separators, overrides of the writing direction, and undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, stream: TextIO) -> str:
    """`text` on one line, with escapes for whatever `stream` should not or cannot show."""
    escaped = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], PIPE_FOLDER.sub("", text))
    encoding = stream.encoding or "utf-8"
    return escaped.encode(encoding, "backslashreplace").decode(encoding)


def shortened(text: str, most: int) -> str:
    """A cell of a table on stdout."""
    return printable(text if len(text) <= most else text[: most - 3] + "...", sys.stdout)


def say(line: str) -> None:
    print(printable(line, sys.stdout))


def complain(message: str, level: str = "error") -> None:
    print(printable(f"nearjoin: {level}: {message}", sys.stderr), file=sys.stderr)


def gist(error: Exception) -> str:
    """The line that says most about a failure, which Spark buries under stack traces."""
    lines = [line for line in str(error).splitlines() if line.strip()]
    causes = [
        line for line in lines if re.match(r"(Caused by: |: )?[\w.]+(Error|Exception): ", line)
    ]
    line = causes[-1] if causes else f"{type(error).__name__}: {lines[0] if lines else ''}"
    return line.removeprefix(": ").removeprefix("Caused by: ")[:400]


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain(record.getMessage(), record.levelname.lower())


@contextmanager
def showing_warnings() -> Iterator[None]:
    logger, handler = logging.getLogger("nearjoin"), _Warnings(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
