"""The catalog tables named by --out table:PREFIX.

A run stages everything under names of its own. Staging the run table decides the commit: from then
on, this run or else the next drops the old tables and renames the new ones, the run table last.
"""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any, Self
from uuid import uuid4

import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, DataFrameWriterV2, SparkSession
from pyspark.sql import functions as F

from nearjoin.engines.base import Stored
from nearjoin.engines.scans import for_spark_sources
from nearjoin.engines.spark.session import OWN_SESSION
from nearjoin.engines.spark.valid_text import with_checked_text
from nearjoin.engines.spark.writers import writing_as
from nearjoin.engines.text_output import refusal_of_text
from nearjoin.errors import InputError
from nearjoin.read.sources import TABLE_PREFIX, Source
from nearjoin.storage.catalog_names import OWNER, RUN_TABLE, USUAL_TABLES, refuse_replacing, run_of
from nearjoin.storage.locations import display_name
from nearjoin.storage.output_formats import parse_format
from nearjoin.storage.run_file import encode_run

_DRAFT = "0_draft"
_NAME = re.compile(r"(?:((?:\w+|`[^`]+`)(?:\.(?:\w+|`[^`]+`))*)\.)?(\w+)", re.ASCII)
_UNSUPPORTED = re.compile("unsupported|not supported|does not support", re.IGNORECASE)

logger = logging.getLogger("nearjoin")


class ResultTables:
    """An Output and a Scratch. Make it before Spark starts, `attach` it, enter it, and `commit`."""

    stores_one_attempt = True
    most_pairs = None

    def __init__(self, location: str, table_format: str | None, overwrite: bool) -> None:
        if (name := _NAME.fullmatch(location.removeprefix(TABLE_PREFIX))) is None:
            raise InputError(
                f"--out {location} is not a table's name. Write table:[CATALOG.][DATABASE.]PREFIX, "
                "with letters, digits and underscores."
            )
        self.format = None if table_format is None else parse_format(table_format)
        if self.format in ("csv", "xlsx"):
            raise InputError(
                f"--format {self.format} needs a folder. Leave it out, or give --out a path."
            )
        self._label = location
        self._namespace: str | None = name[1]
        self._prefix = name[2].lower()
        self._overwrite = overwrite
        self._id = uuid4().hex[:12]
        self._staged = re.compile(rf"{self._prefix}__nearjoin_([0-9a-f]{{12}})_(\w+)")
        self._scratch_numbers = count()
        self._tables: list[str] = []

    def attach(self, engine: Any) -> Self:
        """Let the Spark engine store its intermediate tables here too."""
        self._spark: SparkSession = engine.spark
        engine.scratch = self
        return self

    def __enter__(self) -> Self:
        self._refuse_temporary_catalog()
        try:
            names = self._names()
        except AnalysisException as error:
            cause = str(error).splitlines()[0].partition("] ")[2].partition(". ")[0]
            raise InputError(
                f"Cannot write to --out {self._label}: {cause}. Create the database first."
            ) from error
        for staged in filter(None, map(self._staged.fullmatch, names)):
            # A draft is still there if its copy was killed, and that decided nothing.
            if staged[2] == RUN_TABLE and staged[0].removesuffix(RUN_TABLE) + _DRAFT not in names:
                self._publish(staged[1])
        self._drop_staged(None)
        self._refuse_replacing(USUAL_TABLES)
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._staged_name(RUN_TABLE) in self._names():
                logger.warning("The next run will complete the result in %s.", self._label)
            else:
                self._drop_staged(self._id)
        except (PySparkException, Py4JError) as error:
            logger.warning("Could not tidy %s: %s", self._label, error)

    def check_inputs(self, inputs: Iterable[tuple[Source, Any]]) -> None:
        """Refuse to replace an input, be it read by name, by path or through a view."""
        earlier = [self._qualified(name) for name in self._owned()]
        if not earlier:
            return
        identities = {self._identity(name) for name in earlier}
        files = {display_name(f) for name in earlier for f in self._spark.table(name).inputFiles()}
        for source, scan in inputs:
            is_named = source.table is not None and self._identity(source.table) in identities
            if is_named or files.intersection(scan.files()):
                raise InputError(
                    f"--out {self._label} holds the input {source.label}. Choose another prefix."
                )

    def check_format(self, engine: Any) -> None:
        """Learn now, and not after the join, that Spark lacks the source."""
        if self.format is not None:
            self._create("0_probe", engine.spark.range(0).select(F.lit("").alias("a")), self.format)

    def deliver(self, name: str, table: Any, own: pa.Schema) -> Stored:
        """Stage a result table, evaluating it exactly once."""
        self._tables.append(name)
        plain: Any = for_spark_sources(table, own, self._label)

        def write(rows: DataFrame) -> DataFrame:
            checked = with_checked_text(rows) if self.format == "json" else rows
            return self._spark.table(self._create(name, checked, self.format))

        try:
            stored: Stored = plain.save(write)
        except (PySparkException, Py4JError) as error:
            if refusal := refusal_of_text(error, name):
                raise refusal from None
            raise
        return stored

    def materialise(self, frame: DataFrame) -> DataFrame:
        """Evaluate `frame` exactly once, and give its rows back with a fresh query plan."""
        return self._spark.table(self._create(str(next(self._scratch_numbers)), frame, None))

    def commit(self, facts: Mapping[str, Any]) -> None:
        self._refuse_replacing([*self._tables, RUN_TABLE])
        if not {self._staged_name(name) for name in self._tables} <= set(self._names()):
            raise InputError(f"Another run took over --out {self._label}. Run this one again.")
        record = encode_run(facts, self._tables).decode()
        row = self._spark.range(1, numPartitions=1).select(F.lit(record).alias("json"))
        # Some catalogs show a table before it is filled.
        self._create(_DRAFT, row, self.format)
        self._rename(self._staged_name(_DRAFT), self._staged_name(RUN_TABLE))
        self._publish(self._id)

    def _publish(self, run_id: str) -> None:
        """May be killed and begun again. Every old table is gone before a new one shows."""
        old = [name for name, owner in self._owned().items() if owner != run_id]
        for name in sorted(old, key=lambda name: name != f"{self._prefix}_{RUN_TABLE}"):
            self._drop(name)
        staged = filter(None, map(self._staged.fullmatch, self._names()))
        new = [found for found in staged if found[1] == run_id and not found[2][0].isdigit()]
        for found in sorted(new, key=lambda found: found[2] == RUN_TABLE):
            self._rename(found[0], f"{self._prefix}_{found[2]}")

    def _rename(self, name: str, new_name: str) -> None:
        """Where the catalog cannot rename, as Glue's cannot, the rows are copied."""
        old, new = self._qualified(name), self._qualified(new_name)
        if new_name in self._names():
            self._drop(new_name)  # A copy that was killed.
        try:
            self._spark.sql(f"ALTER TABLE {old} RENAME TO `{new_name}`")
        except (PySparkException, Py4JError) as error:
            if not _UNSUPPORTED.search(str(error)):
                raise
            writer = self._spark.table(old).writeTo(new)
            writer = writer.tableProperty(OWNER, self._properties(name)[OWNER])
            self._using(writer, self.format).create()
            self._drop(name)
        self._spark.catalog.refreshTable(new)

    def _refuse_replacing(self, tables: Sequence[str]) -> None:
        names, owned = self._names(), self._owned()
        refuse_replacing(self._label, self._prefix, tables, names, owned, self._overwrite)

    def _refuse_temporary_catalog(self) -> None:
        """What a session holds in memory or in a temporary warehouse ends with it."""
        setting = partial(self._spark.conf.get, default=None)
        is_temporary = re.search(r"/nearjoin-\w{8}/?$", setting("spark.sql.warehouse.dir") or "")
        is_in_memory = (
            setting(OWN_SESSION)
            and setting("spark.sql.catalogImplementation") in {None, "in-memory"}
            and setting("spark.sql.catalog.spark_catalog") in {None, "builtin"}
        )
        if self._is_in_session_catalog() and (is_temporary or is_in_memory):
            raise InputError(
                f"--out {self._label} would vanish with this run's temporary catalog. Name a "
                "lasting one, such as with --conf spark.sql.catalogImplementation=hive "
                "--conf spark.sql.warehouse.dir=DIR."
            )

    def _is_in_session_catalog(self) -> bool:
        first, dot, _ = (self._namespace or "").partition(".")
        is_named = dot or self._spark.conf.get(f"spark.sql.catalog.{first.strip('`')}", None)
        catalog = first.strip("`") if is_named else self._spark.catalog.currentCatalog()
        return catalog == "spark_catalog"

    def _using(self, writer: DataFrameWriterV2, table_format: str | None) -> DataFrameWriterV2:
        """Given no source, the session catalog of Spark 3.5 would make a Hive table of text."""
        if table_format is None and self._is_in_session_catalog():
            table_format = self._spark.conf.get("spark.sql.sources.default")
        return writer if table_format is None else writer.using(table_format)

    def _create(self, name: str, frame: DataFrame, table_format: str | None) -> str:
        table, final = (
            self._qualified(self._staged_name(name)),
            RUN_TABLE if name == _DRAFT else name,
        )
        writer = frame.writeTo(table).tableProperty(OWNER, f"{self._prefix}/{self._id}/{final}")
        with writing_as(table_format):
            self._using(writer, table_format).create()
        return table

    def _owned(self) -> dict[str, str]:
        """The published tables that nearjoin wrote under this prefix, with their runs' ids."""
        owned: dict[str, str] = {}
        for name in self._names():
            if name.startswith(f"{self._prefix}_") and not self._staged.fullmatch(name):
                run_id = run_of(self._prefix, name, self._properties(name))
                owned |= {} if run_id is None else {name: run_id}
        return owned

    def _drop_staged(self, run_id: str | None) -> None:
        for staged in filter(None, map(self._staged.fullmatch, self._names())):
            if run_id in {None, staged[1]}:
                self._drop(staged[0])

    def _drop(self, name: str) -> None:
        """Without PURGE, Iceberg leaves the files. Other sources need not know the word."""
        is_iceberg = self._properties(name).get("format", "").startswith("iceberg")
        self._spark.sql(f"DROP TABLE IF EXISTS {self._qualified(name)}{' PURGE' * is_iceberg}")

    def _properties(self, name: str) -> dict[str, str]:
        rows = self._spark.sql(f"SHOW TBLPROPERTIES {self._qualified(name)}").collect()
        return {row.key: row.value for row in rows}

    def _names(self) -> list[str]:
        where = f" IN {self._namespace}" if self._namespace else ""
        rows = self._spark.sql(f"SHOW TABLES{where}").collect()
        return [row.tableName.lower() for row in rows if not row.isTemporary]

    def _identity(self, name: str) -> str:
        table = self._spark.catalog.getTable(name)
        return f"{table.catalog} {table.namespace} {table.name}".lower()

    def _staged_name(self, name: str) -> str:
        return f"{self._prefix}__nearjoin_{self._id}_{name}"

    def _qualified(self, name: str) -> str:
        quoted = "`" + name.replace("`", "``") + "`"
        return f"{self._namespace}.{quoted}" if self._namespace else quoted
