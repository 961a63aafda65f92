"""The commands: their inputs, their options and their help."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import click

from nearjoin.cli import flags
from nearjoin.cli.start_up import quick_imports

_COMPARING = (
    *("on", "right_on", "id", "right_id", "row_ids"),
    *("measure", "threshold", "radius", "tokens", "ignore", "kind", "block", "right_block"),
)
_RUNNING = (
    *("encoding", "right_encoding", "delimiter", "right_delimiter", "quoting", "right_quoting"),
    *("header_row", "right_header_row", "sheet", "right_sheet", "set_aside"),
    *("recall", "filter", "seed", "partitions", "task_memory"),
    *("config", "engine", "master", "conf", "verbose"),
)
_WRITING = ("model", "audit", "out", "format", "overwrite", "report")
_A_TABLE = (
    "A Parquet, ORC, Feather, CSV, text, JSON, Excel or .npy file, a folder or a pattern of them, "
    "- for standard input, a Delta table's folder, iceberg:CATALOG.NAMESPACE.TABLE, "
    "table:NAME or format:NAME:PATH."
)
_ONE_OR_TWO_TABLES = {
    "LEFT": _A_TABLE,
    "[RIGHT]": "Another one. Without it LEFT is joined to itself.",
}
_PREVIEWING = (
    *("on", "id", "row_ids", "measure", "tokens", "ignore", "kind"),
    *("encoding", "delimiter", "quoting", "header_row", "sheet"),
    *("engine", "master", "conf", "verbose"),
)


class _Command(NamedTuple):
    help: str
    inputs: dict[str, str]  # the help of each; a name in brackets may be left out
    options: tuple[str, ...]
    examples: tuple[str, ...]


_COMMANDS = {
    "join": _Command(
        "Find every pair of rows that meets the threshold.",
        _ONE_OR_TWO_TABLES,
        (*_COMPARING, "top_k", "how", "carry", *_WRITING, *_RUNNING),
        (
            "places.csv --on name --threshold 0.7 --carry name",
            "a.parquet b.csv --on title --threshold 0.5 --out result",
        ),
    ),
    "link": _Command(
        "Link the rows of two tables one to one, best score first.",
        {"LEFT": _A_TABLE, "RIGHT": "Another one."},
        (*_COMPARING, "match", "carry", "truth", *_WRITING, *_RUNNING),
        (
            "a.csv b.csv --on name,street,town --out result",
            "a.csv b.csv --on title --threshold 0.3 --truth known.csv",
        ),
    ),
    "dedup": _Command(
        "Cluster near-duplicates and keep one row of each cluster.",
        {"INPUT": _A_TABLE},
        (*_COMPARING, "keep", "cluster", "against", "state", "truth", *_WRITING, *_RUNNING),
        (
            "pages/ --on text --tokens word:5 --threshold 0.7 --out result",
            "firms.csv --on name --threshold 0.8 --keep max:updated",
        ),
    ),
    "explain": _Command(
        "Show a join's plan and predicted cost, without running it.",
        _ONE_OR_TWO_TABLES,
        (*_COMPARING, "top_k", "rows", "executors", "json", *_RUNNING),
        (
            "places.csv --on name --threshold 0.5 --recall 0.95",
            "sample/ --on text --threshold 0.8 --rows 1000000000 --executors 500",
        ),
    ),
    "preview": _Command(
        "Show how a file is read: dialect, columns, rows and tokens.",
        {"FILE": _A_TABLE},
        _PREVIEWING,
        ("firms.csv --on name --tokens word:1", "export.csv --encoding cp1251 --header-row 3"),
    ),
}


def _examples(lines: list[str]) -> str:
    return "\b\nExamples:\n" + "".join(f"  nearjoin {line}\n" for line in lines)


OVERVIEW = _examples([f"{name} {command.examples[0]}" for name, command in _COMMANDS.items()])


def commands() -> Iterator[click.Command]:
    for name, command in _COMMANDS.items():
        inputs = [
            click.Argument([shown.strip("[]").lower()], required="[" not in shown, metavar=shown)
            for shown in command.inputs
        ]
        described = (f"{shown.strip('[]')}: {text}" for shown, text in command.inputs.items())
        yield click.Command(
            name,
            callback=partial(_carry_out, name, [each.name for each in inputs]),
            params=[*inputs, *map(_option, command.options)],
            help="\n\n".join([command.help, *described]),
            short_help=command.help,
            epilog=_examples([f"{name} {example}" for example in command.examples]),
        )


def _option(name: str) -> click.Option:
    """None always means "not given". Decimals stay text, as a float would not be what was typed."""
    kind, usage, text = flags.FLAGS[name]
    if kind == flags.SWITCH:
        return click.Option([usage], is_flag=True, default=None, help=text)
    return click.Option(
        [f"--{name.replace('_', '-')}"],
        type=int if kind == flags.INTEGER else str,
        multiple=kind == flags.SETTINGS,
        metavar=usage,
        help=text,
    )


def _carry_out(name: str, inputs: list[str], /, **given: Any) -> None:
    paths = [path for path in map(given.pop, inputs) if path is not None]
    # Imported here so that --help need not load Arrow and Numba.
    with quick_imports():
        if name == "preview":
            from nearjoin.cli.preview import preview

            command = partial(preview, paths[0], given | {"config": None})
        elif name == "explain":
            from nearjoin.cli.explain import explain

            command = partial(explain, paths, given)
        else:
            from nearjoin.cli.run import run

            command = partial(run, name, paths, given)
    command()
