"""What jobs and stages ask of an engine. tests/engines holds both engines to it."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol, Self

import pyarrow as pa

from nearjoin.engines.expressions import Aggregate, Expr, col
from nearjoin.read.dialect import Dialect
from nearjoin.read.parts import Part
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import Source
from nearjoin.storage.store import Store

# What a task does with the batches of one partition.
Step = Callable[[Iterable[pa.RecordBatch]], Iterable[pa.RecordBatch]]
# Columns, each "ascending" or "descending". Nulls come last, and text goes by its code points.
Order = Sequence[tuple[str, str]]
PartReader = Callable[[Part], Iterable[pa.RecordBatch]]
How = Literal["inner", "left", "semi", "anti"]

# A step may add rows that hold its counters in this column, as JSON, and nulls elsewhere. Counters
# that travel as rows are exact when a task runs twice, which Spark's accumulators are not.
COUNTERS = "__nearjoin_counters"
PLACE_BITS = 33


def ascending(*names: str) -> Order:
    return [(name, "ascending") for name in names]


def take_counters(counters: list[dict[str, int]], batch: pa.RecordBatch) -> pa.RecordBatch:
    """Move a batch's counters to the list, and give its other rows without that column."""
    if batch[COUNTERS].null_count < len(batch):
        counters.extend(map(json.loads, batch[COUNTERS].drop_null().to_pylist()))
        batch = batch.filter(batch[COUNTERS].is_null())
    return batch.drop_columns([COUNTERS])


class Stored(NamedTuple):
    """A table that has been evaluated once, less its rows of counters."""

    table: "Table"
    rows: int  # `write` need count them only in a table with counters
    counters: Sequence[dict[str, int]] = ()
    measured: Mapping[str, Any] = {}


class Writing(NamedTuple):
    """How a table's files are written."""

    format: str = "parquet"
    own: pa.Schema | None = None  # the user's columns and types, where they are not the table's
    # Files with a limit on their rows have no dictionaries, so their size shows what they hold.
    rows_a_file: int | None = None
    guarded_ids: tuple[str, ...] | None = None  # guard CSV against formulas; these hold ids

    @property
    def can_be_read_back(self) -> bool:
        return self.format == "parquet" and self.own is None


class Table(ABC):
    """Rows in partitions, in no order. They are computed by each of the last four operations."""

    engine: "Engine"

    @property
    @abstractmethod
    def schema(self) -> pa.Schema:
        """In the types of `read.plain_types`."""

    @abstractmethod
    def select(self, /, *names: str, **computed: Expr) -> Self: ...

    @abstractmethod
    def drop(self, *names: str) -> Self: ...

    @abstractmethod
    def where(self, condition: Expr) -> Self: ...

    @abstractmethod
    def union(self, other: Any) -> Self:
        """The rows of both. The other's columns have the same types, in the same order."""

    @abstractmethod
    def map(self, step: Step, schema: pa.Schema) -> Self: ...

    @abstractmethod
    def exchange(
        self, by: str | None, partitions: int | None = None, order: Order = (), direct: bool = False
    ) -> Self:
        """Bring the rows that are equal in `by` into one partition, and sort each partition.

        If `direct`, that column holds the partition's number. Without `by`, whole partitions are
        put together until there are at most so many.
        """

    @abstractmethod
    def join(
        self,
        other: Any,
        on: str | Sequence[str] | Mapping[str, Expr],
        how: How,
        at_most: float | None = None,
    ) -> Self:
        """These columns, and then the other's that are no keys. A null key matches nothing.

        `on` names columns of both, or gives an expression over these rows for each of the other's.
        `at_most` is a hint of how many rows the other has.
        """

    @abstractmethod
    def aggregate(self, by: Sequence[str], /, **aggregates: Aggregate) -> Self: ...

    @abstractmethod
    def top(self, count: int, order: Order, by: str | None = None) -> Self:
        """The first rows in an order without ties: of all, in that order, or of each group.

        Rows of counters, whose `by` is null, all stay.
        """

    @abstractmethod
    def numbered(self, name: str) -> Self:
        """Add the partition's number << PLACE_BITS plus the row's place there, to be stored."""

    @abstractmethod
    def materialise(self, /, **aggregates: Aggregate) -> Stored:
        """Store the rows for later operations, and measure them on the way."""

    @abstractmethod
    def summarise(self, /, **aggregates: Aggregate) -> dict[str, Any]: ...

    @abstractmethod
    def collect(self, limit: int | None = None) -> pa.Table:
        """The rows, or any `limit` of them. They must be few enough for one process."""

    @abstractmethod
    def write(self, store: Store, name: str, how: Writing) -> Stored:
        """Write a new folder. If it can be read back, the stored table reads it."""

    @property
    def columns(self) -> list[str]:
        return list(self.schema.names)

    def type_of(self, name: str) -> pa.DataType:
        return self.schema.field(name).type

    def with_columns(self, /, **computed: Expr) -> Self:
        return self.select(**{name: col(name) for name in self.columns} | computed)

    def stored(self) -> "Table":
        """`materialise` without any counting."""
        return self.materialise().table

    def first(self, order: Order) -> dict[str, Any] | None:
        return next(iter(self.top(1, order).collect().to_pylist()), None)

    def on(self, engine: "Engine") -> "Table":
        """The same rows on that engine. If it is another one, they must be few."""
        return self if engine is self.engine else engine.table(self.collect())


def join_keys(on: str | Sequence[str] | Mapping[str, Expr]) -> Mapping[str, Expr]:
    if isinstance(on, Mapping):
        return on
    return {name: col(name) for name in ([on] if isinstance(on, str) else on)}


class Scan(Protocol):
    """An input that an engine has found. `label` names it in messages."""

    engine: "Engine"
    label: str
    columns: list[str]
    untyped: bool  # whether its format leaves numbers and dates as text

    @property
    def schema(self) -> pa.Schema:
        """The user's own types, of at least the columns that were opened."""

    def open(
        self, unused: Sequence[str], number_as: str | None, *, whole: bool
    ) -> tuple[Table, Table]:
        """Two tables whose rows no longer change. The first may lack the `unused` columns.

        The second is for results that hold the user's rows. If `whole`, it has all their columns,
        or the OBJECT_TEXT that they are parsed from.
        `number_as` adds a column of the rows' numbers, from 0 in file order.
        """


class SourceScan(Scan, Protocol):
    """An input that a command has named."""

    row_count: int | None  # if that is known without a pass

    def first(self, rows: int) -> "SourceScan": ...

    def files(self) -> list[str]:
        """The paths or URIs that it reads, as far as the engine knows."""


class Engine(Protocol):
    name: str

    @property
    def cores(self) -> int: ...

    @property
    def driver(self) -> "Engine":
        """The local engine of this process, for tables too small to be worth a Spark job."""

    def task_memory(self, wanted: int) -> int:
        """The bytes that each task may take, which are at most `wanted`."""

    def scan(self, source: Source, dialect: Dialect, log: ReadingLog) -> SourceScan: ...

    def table(self, rows: pa.Table) -> Table: ...

    def read_parts(self, parts: Sequence[Part], read: PartReader, schema: pa.Schema) -> Table: ...

    def read_parquet(self, store: Store, folders: Sequence[str], schema: pa.Schema) -> Table:
        """These columns of folders that `Table.write` made."""

    def store_at(self, uri: str) -> Store: ...

    def materialise_in(self, store: Store, folder: str) -> None:
        """Name a folder for whatever goes to disk from now on. The caller removes it."""

    def run_concurrently(self, *actions: Callable[[], Any]) -> list[Any]:
        """The results of independent actions. If several fail, the first one's error is raised."""
