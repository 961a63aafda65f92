"""Which engine runs a command: the local one, unless the call names something of Spark's."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

from nearjoin.engines.base import Engine
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.errors import InputError
from nearjoin.options import parse_engine
from nearjoin.progress import begin_stage
from nearjoin.read.columnar import SPARK_TYPES, needs_spark
from nearjoin.read.iceberg import ICEBERG_PREFIX
from nearjoin.read.input_formats import Format
from nearjoin.read.parquet_files import open_file, open_in_bare_types, refusing_damage
from nearjoin.read.sources import TABLE_PREFIX, Source
from nearjoin.storage.locations import local_path
from nearjoin.storage.output_formats import LOCAL_FORMATS, parse_format
from nearjoin.storage.s3 import is_s3

_MASTER = re.compile(
    r"local(\[(\*|[1-9]\d*)(\s*,\s*\d+)?\])?|local-cluster\[.+\]|yarn|(spark|k8s|sc)://.+"
)


class EngineChoice(NamedTuple):
    name: str
    reason: str | None = None  # for Spark

    def start(self, settings: Mapping[str, Any], *, brief: bool) -> AbstractContextManager[Engine]:
        if self.name == "local":
            return nullcontext(LocalEngine())
        begin_stage("Starting Spark")
        from nearjoin.engines.spark.engine import started_spark

        master, conf, verbose = (settings[name] for name in ("master", "conf", "verbose"))
        return started_spark(master, conf, bool(verbose), brief=brief)


def choose_engine(settings: Mapping[str, Any], sources: Sequence[Source]) -> EngineChoice:
    _check_master(settings["master"])
    wanted = parse_engine(settings["engine"])
    need = (
        "--engine spark was given" if wanted == "spark" else next(_needs(settings, sources), None)
    )
    if wanted == "local":
        if need is not None:
            raise InputError(f"--engine local cannot run this, as {need}. Leave out --engine.")
        return EngineChoice("local")
    if need is None and os.environ.get("SPARK_REMOTE"):
        need = "SPARK_REMOTE is set"
    if need is None and "PYSPARK_GATEWAY_PORT" in os.environ:
        need = "spark-submit started the job"
    return EngineChoice("local") if need is None else EngineChoice("spark", need)


def _check_master(master: str | None) -> None:
    if master is not None and not _MASTER.fullmatch(master):
        raise InputError(
            f"--master {master!r} is not a Spark master. "
            "Use local[*], local[N], spark://HOST:PORT, sc://HOST:PORT, yarn or k8s://URL."
        )


def _needs(settings: Mapping[str, Any], sources: Sequence[Source]) -> Iterator[str]:
    for name in ("master", "conf"):
        if settings[name]:
            yield f"--{name} was given"
    for name in ("out", "state"):
        if (place := settings.get(name)) is not None:
            if name == "out" and place.startswith(TABLE_PREFIX):
                yield "--out names a catalog"
            elif not (place.startswith(ICEBERG_PREFIX) or is_s3(place) or local_path(place)):
                yield f"--{name} is a URI"
    to_iceberg = (settings.get("out") or "").startswith(ICEBERG_PREFIX)
    if (form := parse_format(settings.get("format"))) not in LOCAL_FORMATS and not to_iceberg:
        yield f"only Spark writes {form}"
    for source in sources:
        if source.table is not None:
            yield f"{source.label} is in a catalog"
        elif source.provider is not None:
            yield f"{source.label} is read by Spark's source {source.provider}"
        elif source.is_on_s3:
            continue
        elif source.format is None or (
            source.delta and not all(map(local_path, source.delta.files))
        ):
            yield f"{source.label} is at a URI"
        elif source.is_stream:
            yield f"{source.label} has the log of a streaming query"
        elif _has_spark_types(source):
            yield f"{source.label} has values in a form that only Spark reads"


def _has_spark_types(source: Source) -> bool:
    """Such as vectors of Spark ML, which are mere structs to any other reader."""
    if source.delta is not None:
        return bool(SPARK_TYPES.search(json.dumps(source.delta.schema).encode()))
    if source.format is not Format.PARQUET:
        return False
    with refusing_damage(name := str(source.files[0])), open_file(name, None) as file:
        return needs_spark(open_in_bare_types(file).metadata.metadata)
