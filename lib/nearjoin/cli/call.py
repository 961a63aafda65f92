"""The call of a command that runs a job: its checked settings, and its surroundings."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from nearjoin.cli.engine_choice import choose_engine
from nearjoin.cli.inputs import READ_SETTINGS, Inputs
from nearjoin.cli.progress import showing_progress
from nearjoin.cli.settings import merge_settings
from nearjoin.cli.signals import exit_on_sigterm
from nearjoin.engines.base import Engine
from nearjoin.options import Options, measure_of
from nearjoin.storage.output_formats import parse_format

# The settings that only the command line has. The others are the public functions' keywords.
_OWN_SETTINGS = {
    *READ_SETTINGS,
    *("against", "truth", "out", "format", "overwrite", "report", "json"),
    *("engine", "master", "conf", "verbose"),
}


class Call:
    """Making one checks all that can be checked before an engine starts."""

    def __init__(self, command: str, paths: Sequence[str], flags: Mapping[str, Any]) -> None:
        settings: dict[str, Any] = dict.fromkeys(_OWN_SETTINGS) | merge_settings(flags)
        settings["measure"] = measure_of(command, settings)
        self.settings = settings
        self.keywords = {
            n: v for n, v in settings.items() if n not in _OWN_SETTINGS and v is not None
        }
        self.paths = [*paths, *filter(None, [settings["against"]])]
        self.options = Options.parse(two_tables=len(self.paths) == 2, **self.keywords)
        self.format = parse_format(settings["format"])
        self.wants_report = settings["report"] is not False
        self.inputs = Inputs(self.paths, settings)
        self.choice = choose_engine(settings, self.inputs.sources)

    @contextmanager
    def in_progress(self) -> Iterator[None]:
        """Show the stages, and let a signal stop them."""
        with exit_on_sigterm(), showing_progress(plain=bool(self.settings["verbose"])):
            yield

    def start_engine(self) -> AbstractContextManager[Engine]:
        brief = self.inputs.are_tiny and self.options.state is None
        return self.choice.start(self.settings, brief=brief)

    def engine_facts(self) -> dict[str, str]:
        name, reason = self.choice
        return {"engine": name, **({"engine_reason": reason} if reason else {})}
