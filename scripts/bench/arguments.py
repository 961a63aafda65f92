"""The command line of scripts/benchmark."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from bench import fashion_mnist
from bench.cases import CASES
from bench.settings import Settings
from bench.studies.catalogue import STUDIES
from bench.studies.workloads import WORKLOADS
from bench.timing.cores import usable_cores

_GROUPS = {
    "peers": [name for name, case in CASES.items() if any(peer.target for peer in case.peers)],
    "scaling": ["overhead", "startup", "one-file", "records", "documents", "partitions"],
    "all": [*CASES, *STUDIES],
}
_KNOWN = ", ".join([*CASES, *STUDIES, *_GROUPS])


def parse_arguments(arguments: Sequence[str]) -> tuple[list[str], Settings]:
    """The cases and studies to run. A mistake ends the program before any of them starts."""
    parser = _parser()
    given = vars(parser.parse_args(arguments))
    names = [name for asked in given.pop("parts") for name in _GROUPS.get(asked, [asked])]
    chosen = {option: value for option, value in given.items() if value is not None}
    chosen.setdefault("cache", chosen["out"] / "cache")
    settings = Settings(chosen.pop("data", Path()), **chosen)

    if settings.cores > len(usable_cores()):
        parser.error(f"--cores {settings.cores} is more than the {len(usable_cores())} available")
    if settings.rows == 1:
        parser.error("--rows must be 2 or more, to make a pair")
    if settings.spark_lib and not (settings.spark_lib / "nearjoin" / "__init__.py").exists():
        parser.error(f"--spark-lib {settings.spark_lib} holds no package nearjoin")
    if settings.spark_lib and settings.spark is False:
        parser.error("--spark-lib needs Spark; leave out --no-spark")
    for name in names:
        if name not in CASES and name not in STUDIES:
            parser.error(f"there is no part {name!r}; choose from {_KNOWN}")
        tables = CASES[name].tables if name in CASES else STUDIES[name].tables(settings)
        for table in tables:
            if problem := _problem_with(Path(table), name, given["data"]):
                parser.error(problem)
    try:
        settings.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make {settings.out}: {error.strerror}; name another --out")
    return names, settings


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("scripts/benchmark", description="Time nearjoin and peers.")
    add = parser.add_argument
    add(
        "parts",
        nargs="*",
        default=["peers", "scaling"],
        metavar="PART",
        help=f"{_KNOWN} (default: peers and scaling, which stand for all that have a target)",
    )
    add(
        "--data",
        type=Path,
        default=os.environ.get("NEARJOIN_DATA") or None,
        help="the folder of tables (default: $NEARJOIN_DATA)",
    )
    add("--out", type=Path, default="out/benchmark", help="for the results (default: %(default)s)")
    add("--cache", type=Path, help="for generated tables and exact answers (default: OUT/cache)")
    add("--prepare", action="store_true", help="only fill the cache for these parts; time nothing")
    add("--no-peers", action="store_false", dest="peers", help="time only nearjoin in a case")
    add(
        "--spark",
        action=argparse.BooleanOptionalAction,
        help="also time nearjoin on warm Spark (default: in records, documents, batch and some "
        "cases); partitions and copies then run on Spark alone",
    )
    add("--spark-lib", type=Path, metavar="DIR", help="also time DIR/nearjoin on warm Spark")
    add("--rows", type=_positive, help="of a Parquet or generated table (default: the part's own)")
    add("--repeats", type=_positive, help=f"timed runs of each side (default: {Settings.repeats})")
    add(
        "--slow-repeats",
        type=_positive,
        help=f"of a side over 20 s, and in long studies (default: {Settings.slow_repeats})",
    )
    add("--cores", type=_positive, default=len(usable_cores()), help="for each side (default: all)")
    add(
        "--workload",
        action="append",
        dest="workloads",
        choices=WORKLOADS,
        metavar="NAME",
        help="for filters, repeatable: %(choices)s (default: all)",
    )
    add(
        "--partitions",
        action="append",
        type=_positive,
        metavar="N",
        help=f"for partitions, repeatable (default: {', '.join(map(str, Settings.partitions))})",
    )
    add("--seed", type=int, help="of generated text, and of the filters in growth (default: 0)")
    return parser


def _problem_with(table: Path, name: str, data: Path | None) -> str | None:
    if table == fashion_mnist.IMAGES:
        remedy = f"install Debian's package {fashion_mnist.PACKAGE}, or name the other parts"
    elif data is None:
        return "name the folder of tables with --data or NEARJOIN_DATA"
    else:
        table, remedy = data / table, "see docs/benchmark.md"
    return None if table.exists() else f"{name} needs {table}, which does not exist; {remedy}"


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)
