"""The call of a command that needs Spark: its checked settings, and its surroundings."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from pyspark.sql import SparkSession

from nearjoin.cli.inputs import READ_SETTINGS, Inputs
from nearjoin.cli.progress import showing_progress
from nearjoin.cli.settings import merge_settings
from nearjoin.cli.signals import exit_on_sigterm
from nearjoin.io.output_formats import parse_format
from nearjoin.options import Options
from nearjoin.progress import begin_stage
from nearjoin.spark.session import check_master, spark_session

# The settings that only the command line has. All the others are the job's Options.
_OWN_SETTINGS = {
    *READ_SETTINGS,
    *("against", "truth", "out", "format", "overwrite", "report", "json"),
    *("master", "conf", "verbose"),
}


class Call:
    """Making one checks all that can be checked without Spark."""

    def __init__(
        self, paths: Sequence[str], flags: Mapping[str, Any], default_measure: str | None = None
    ) -> None:
        settings: dict[str, Any] = dict.fromkeys(_OWN_SETTINGS) | merge_settings(flags)
        settings["measure"] = settings["measure"] or default_measure
        keywords = {name: value for name, value in settings.items() if name not in _OWN_SETTINGS}
        self.settings = settings
        self.paths = [*paths, *filter(None, [settings["against"]])]
        self.options = Options.parse(two_tables=len(self.paths) == 2, **keywords)
        parse_format(settings["format"])
        check_master(settings["master"])
        self.inputs = Inputs(self.paths, settings)

    @contextmanager
    def in_progress(self) -> Iterator[None]:
        """Show the stages, and let a signal stop them."""
        with exit_on_sigterm(), showing_progress(plain=bool(self.settings["verbose"])):
            yield

    def spark(self) -> AbstractContextManager[SparkSession]:
        begin_stage("Starting Spark")
        master, conf, verbose = (self.settings[name] for name in ("master", "conf", "verbose"))
        brief = self.inputs.are_tiny and self.options.state is None
        return spark_session(master, conf, bool(verbose), brief=brief)
