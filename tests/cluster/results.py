"""Read a result folder without Spark."""

import json

import pyarrow.parquet as pq


def rows_of(table, *columns):
    rows = pq.read_table(table, columns=list(columns) or None).to_pylist()
    return sorted((tuple(row.values()) for row in rows), key=lambda row: row[:2])


def facts_of(out):
    return json.loads((out / "run.json").read_text())


def everything_in(out):
    """The tables, and all of run.json but the times and why Spark ran."""
    facts = facts_of(out)
    del facts["seconds"], facts["report"], facts["engine_reason"]
    return facts, {table: rows_of(out / table) for table in facts["tables"]}
