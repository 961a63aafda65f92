"""Tables that read well in a terminal and can be pasted into the docs."""

from collections.abc import Iterable, Sequence


def markdown_table(headings: Sequence[str], body: Iterable[Sequence[str]]) -> str:
    rows = [headings, *body]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "".join("| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in rows)


def yes_or_no(holds: bool) -> str:
    return "yes" if holds else "no"


def gibibytes(size: float) -> str:
    return f"{size / 2**30:.2f}"
