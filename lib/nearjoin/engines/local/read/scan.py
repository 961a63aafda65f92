"""An input of the local engine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain
from typing import Any

import pyarrow as pa

from nearjoin.engines.base import Engine, Table
from nearjoin.engines.data_types import type_name
from nearjoin.engines.local.engine import LocalEngine
from nearjoin.engines.local.table import LocalTable, Partition
from nearjoin.read.sources import Source


@dataclass
class LocalScan:
    local: LocalEngine
    label: str
    schema: pa.Schema
    # Gives these of the columns, the same rows in the same partitions every time.
    read: Callable[[pa.Schema], list[Partition]]
    untyped: bool = False

    def __post_init__(self) -> None:
        self.engine: Engine = self.local
        self.columns = list(self.schema.names)

    def open(
        self,
        unused: Sequence[str],
        number_as: str | None,
        *,
        whole: bool,  # noqa: ARG002 - the other columns are read only if they are asked for
    ) -> tuple[Table, Table]:
        """The columns in use are decoded once, and spread over the cores however the files are."""
        narrow = self._table([name for name in self.columns if name not in unused])
        everything, held = self._table(self.columns), narrow.hold()
        used = LocalTable.of_held(self.local, narrow.schema, list(chain(*held)))
        if number_as is not None:
            used = used.numbered(number_as, _starts(used.run(lambda rows: sum(map(len, rows)))))
            counts = [sum(each.rows for each in partition) for partition in held]
            everything = everything.numbered(number_as, _starts(counts))
        return used, everything if unused else used

    def head(self, rows: int) -> tuple[dict[str, str], list[dict[str, Any]]]:
        names = {field.name: type_name(field.type) for field in self.schema}
        return names, self._table(self.columns).collect(rows).to_pylist()

    def with_files(self, source: Source) -> Source:
        return source

    def _table(self, names: list[str]) -> LocalTable:
        schema = pa.schema([field for field in self.schema if field.name in names])
        return LocalTable(self.local, schema, lambda: self.read(schema))


def _starts(counts: list[int]) -> list[int]:
    return list(accumulate(counts, initial=0))
