"""A state as one batch finds it, with the types of that batch."""

from functools import cached_property

import pyarrow as pa

from nearjoin.engines.base import Engine, Table
from nearjoin.state.folder import StateFolder


class StateSnapshot:
    def __init__(
        self, engine: Engine, state: StateFolder, id_type: pa.DataType, value_type: pa.DataType
    ) -> None:
        self.engine, self.label, self.batches = engine, state.label, state.batches
        self.next_number = len(self.batches) + 1
        self.row_count = sum(batch.new_rows for batch in self.batches)
        self.length = sum(batch.length for batch in self.batches)
        self.merged = sum(int(batch.facts["merged"]) for batch in self.batches)
        number, hashed = pa.int32(), pa.int64()
        # A cluster as it was first given out. In this order, the least is the oldest.
        cluster = pa.struct({"batch": number, "id": id_type, "survivor_id": id_type})
        rows = {"id": id_type, "content": hashed, "block": hashed, "value": value_type}
        self._types = {
            "rows": rows | {"is_new": pa.bool_(), "cluster": cluster, "batch": number},
            "merges": {"merged": cluster, "into": cluster, "batch": number},
        }
        self._state = state

    def read(self, table: str, *columns: str) -> Table:
        """These columns, or all."""
        kinds = self._types[table]
        schema = pa.schema((name, kinds[name]) for name in columns or kinds)
        return self._state.read(self.engine, table, schema)

    @cached_property
    def rows(self) -> Table:
        return self.read("rows")

    @cached_property
    def merges(self) -> Table:
        return self.read("merges")
