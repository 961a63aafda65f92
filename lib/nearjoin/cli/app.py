"""The commands, and how their outcomes become exit statuses."""

import sys
import traceback
from collections.abc import Sequence

import click

from nearjoin.cli import terminal
from nearjoin.cli.commands import OVERVIEW, commands
from nearjoin.cli.version import VERSION
from nearjoin.errors import InputError

_INTERRUPTED = 130  # as a shell reports it


class _Commands(click.Group):
    def list_commands(self, _: click.Context) -> list[str]:
        return list(self.commands)  # In the order of their use, not of the alphabet.


def _print_version(context: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked:
        print(f"nearjoin {VERSION}")
        context.exit()


_VERSION = click.Option(
    ["--version"],
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version.",
)
app = _Commands(
    "nearjoin",
    list(commands()),
    params=[_VERSION],
    no_args_is_help=False,
    help="Exact similarity joins, on this machine or on Apache Spark.",
    epilog=OVERVIEW,
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Gives 0 when done, 2 for a mistake in the call or the input, else 1."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with terminal.showing_warnings():
            status = app(list(arguments), prog_name="nearjoin", standalone_mode=False)
    except InputError as error:
        terminal.complain(str(error))
        return 2
    except click.Abort:
        return _INTERRUPTED
    except click.ClickException as error:
        message = error.format_message().rstrip(".")
        terminal.complain(f"{message}{'' if message.endswith(('?', '?)')) else '.'} See --help.")
        return 2
    except Exception as error:  # noqa: BLE001 - the last place to turn a failure into a status
        if "--verbose" in arguments:
            traceback.print_exc()
        terminal.complain(f"{terminal.gist(error)} (--verbose shows the details.)")
        return 1
    return int(status or 0)
