"""A state's Parquet files. A segment is a folder of them, written once under a name of its own."""

from collections import defaultdict
from typing import Any
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from nearjoin.errors import InputError
from nearjoin.io.locations import without_globs
from nearjoin.io.store import Store
from nearjoin.spark.history import Addition
from nearjoin.spark.tables import checksum_reader
from nearjoin.steps.chunks import chunks_of

# As a manifest lists it: `name`, `rows` and estimated `bytes`.
Segment = dict[str, Any]

_FILE_BYTES = 32 << 20
# A task holds a few copies of a file that it is given whole.
_LARGEST_WHOLE_FILE = 2 * _FILE_BYTES
# This many small segments of about one size become one, so a row is rewritten only a few times.
_MERGED_AT_ONCE = 8
_SMALLEST_TIER = 1 << 16


class StoredTable:
    """The segments of one table that a manifest lists. `label` names the state in messages."""

    def __init__(self, store: Store, label: str, name: str, segments: list[Segment]) -> None:
        self._store, self._label, self._name, self._segments = store, label, name, segments

    def read(self, spark: SparkSession, schema: T.StructType) -> DataFrame:
        return self._read(spark, schema, self._segments)

    def files(self, spark: SparkSession) -> DataFrame | None:
        """As `History.files`."""
        folders = self._folders(self._segments)
        files = (entry for folder in folders for entry in self._store.entries(folder))
        if any((file.size or 0) > _LARGEST_WHOLE_FILE for file in files):
            return None
        return spark.read.load(self._uris(folders), "binaryFile").select("path", "content")

    def extended(self, spark: SparkSession, addition: Addition, number: int) -> list[Segment]:
        """Write and compact segments for the manifest of this number, and give its list."""
        segments = [*self._segments, *([self._write(addition, number)] if addition.rows else [])]
        tiers = defaultdict(list)
        for segment in segments:
            tiers[(segment["bytes"] // _SMALLEST_TIER).bit_length() // 3].append(segment)
        for tier in tiers.values():
            if len(tier) >= _MERGED_AT_ONCE and all(each["bytes"] < _FILE_BYTES for each in tier):
                whole = self._read(spark, addition.schema, tier)
                rows, size = (sum(each[name] for each in tier) for name in ("rows", "bytes"))
                segments = [segment for segment in segments if segment not in tier]
                segments.append(self._write(Addition(whole, addition.schema, rows, size), number))
        return segments

    def _write(self, addition: Addition, number: int) -> Segment:
        """With no dictionary of values, which would hide from a task what long copies decode to."""
        contents, _, rows, size = addition
        name = f"{number:010}-{uuid4().hex[:12]}"
        store, folder = self._store, f"{self._name}/{name}"
        if isinstance(contents, pa.Table):
            store.files.create_dir(store.path(folder))
            for part, chunk in enumerate(chunks_of(contents.to_batches(), _FILE_BYTES)):
                file = pa.BufferOutputStream()
                pq.write_table(chunk, file, use_dictionary=False, write_page_checksum=True)
                store.write(f"{folder}/part-{part}.parquet", file.getvalue().to_pybytes())
        else:
            files = size // _FILE_BYTES + 1
            options: dict[str, Any] = {
                # `coalesce` joins small partitions, but cannot divide a large one.
                "maxRecordsPerFile": 3 * rows // (2 * files) + 1,
                "parquet.enable.dictionary#value": False,
            }
            contents.coalesce(files).write.options(**options).parquet(f"{store.uri}/{folder}")
            if not any(entry.base_name.endswith(".parquet") for entry in store.entries(folder)):
                raise InputError(
                    f"What Spark wrote to {self._label} cannot be seen from here. "
                    "Name a folder that this machine and all executors share."
                )
        return {"name": name, "rows": rows, "bytes": size}

    def _read(
        self, spark: SparkSession, schema: T.StructType, segments: list[Segment]
    ) -> DataFrame:
        if not segments:
            nulls = (F.lit(None).cast(field.dataType).alias(field.name) for field in schema)
            return spark.range(0).select(*nulls).limit(0)
        reader = checksum_reader(spark).schema(schema)
        return reader.parquet(*self._uris(self._folders(segments)))

    def _folders(self, segments: list[Segment]) -> list[str]:
        folders = [f"{self._name}/{segment['name']}" for segment in segments]
        for folder in folders:
            if not self._store.exists(folder):
                raise InputError(
                    f"{self._label} has lost its folder {folder}. Restore it from a copy."
                )
        return folders

    def _uris(self, folders: list[str]) -> list[str]:
        return [without_globs(f"{self._store.uri}/{folder}") for folder in folders]
