"""The commands: their inputs, their options and their help."""

from collections.abc import Callable
from inspect import Parameter, Signature
from typing import Annotated, Any, NamedTuple

import typer

from nearjoin.cli import flags

_COMPARING = (
    *("on", "right_on", "id", "right_id"),
    *("measure", "threshold", "radius", "tokens", "kind"),
)
_RUNNING = (
    *("encoding", "right_encoding", "delimiter", "right_delimiter"),
    *("header_row", "right_header_row", "sheet", "right_sheet", "set_aside"),
    *("recall", "filter", "seed", "partitions", "task_memory"),
    *("config", "master", "conf", "verbose"),
)
_WRITING = ("audit", "out", "format", "overwrite", "report")
_A_TABLE = (
    "A Parquet, ORC, CSV, text, JSON, xlsx or .npy file, a folder or a pattern of them, "
    "a Delta table's folder, table:NAME or format:NAME:PATH."
)
_ONE_OR_TWO_TABLES = {
    "LEFT": _A_TABLE,
    "[RIGHT]": "Another one. Without it LEFT is joined to itself.",
}
# Decimals stay strings, as a float would not be exactly what was typed.
_TYPES: dict[int, Any] = {flags.INTEGER: int, flags.SWITCH: bool, flags.SETTINGS: list[str]}
_PREVIEWING = (
    *("on", "tokens", "encoding", "delimiter", "header_row", "sheet"),
    *("master", "conf", "verbose"),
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
        (*_COMPARING, "block", "top_k", "carry", *_WRITING, *_RUNNING),
        (
            "places.csv --on name --threshold 0.7 --carry name",
            "a.parquet b.csv --on title --threshold 0.5 --out result",
        ),
    ),
    "link": _Command(
        "Link the rows of two tables one to one, best score first.",
        {"LEFT": _A_TABLE, "RIGHT": "Another one."},
        (*_COMPARING, "block", "carry", "truth", *_WRITING, *_RUNNING),
        (
            "a.csv b.csv --on name,town --threshold 0.4 --out result",
            "a.csv b.csv --on title --threshold 0.3 --truth known.csv",
        ),
    ),
    "dedup": _Command(
        "Cluster near-duplicates and keep one row of each cluster.",
        {"INPUT": _A_TABLE},
        (
            *_COMPARING,
            "block",
            "keep",
            "cluster",
            "against",
            "state",
            "truth",
            *_WRITING,
            *_RUNNING,
        ),
        (
            "pages/ --on text --tokens word:5 --threshold 0.7 --out result",
            "firms.csv --on name --threshold 0.8 --keep max:updated",
        ),
    ),
    "explain": _Command(
        "Show a join's plan and predicted cost, without running it.",
        _ONE_OR_TWO_TABLES,
        (*_COMPARING, "block", "top_k", "rows", "executors", "json", *_RUNNING),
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


def add_to(app: typer.Typer) -> None:
    for name, command in _COMMANDS.items():
        epilog = _examples([f"{name} {example}" for example in command.examples])
        app.command(name, help=command.help, epilog=epilog)(_function_for(name, command))


def _function_for(name: str, command: _Command) -> Callable[..., None]:
    """Typer reads a command's options from a signature, which is built here from the table."""
    inputs = [_input(*described) for described in command.inputs.items()]
    options = [_option(option) for option in command.options]

    def function(**given: Any) -> None:
        paths = [given.pop(parameter.name) for parameter in inputs]
        _carry_out(name, [path for path in paths if path is not None], given)

    function.__signature__ = Signature([*inputs, *options])  # type: ignore[attr-defined]
    function.__annotations__ = {each.name: each.annotation for each in (*inputs, *options)}
    return function


def _carry_out(name: str, paths: list[str], given: dict[str, Any]) -> None:
    # Imported here so that --help need not load Spark and Numba.
    if name == "preview":
        from nearjoin.cli.preview import preview

        preview(paths[0], given | {"config": None})
    elif name == "explain":
        from nearjoin.cli.explain import explain

        explain(paths, given)
    else:
        from nearjoin.cli.run import run
        from nearjoin.cli.work import WORK

        run(WORK[name], paths, given)


def _input(shown: str, text: str) -> Parameter:
    name = shown.strip("[]")
    annotation = Annotated[str, typer.Argument(metavar=name, help=text)]
    default = Parameter.empty if name == shown else None
    return Parameter(name.lower(), Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _option(name: str) -> Parameter:
    """None always means "not given"."""
    kind, usage, text = flags.FLAGS[name]
    if kind == flags.SWITCH:
        option = typer.Option(usage, help=text, show_default=False)
    else:
        option = typer.Option(metavar=usage, help=text, show_default=False)
    annotation = Annotated[_TYPES.get(kind, str) | None, option]  # type: ignore[valid-type]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
