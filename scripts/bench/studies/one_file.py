"""The study `one-file`: whether a Parquet file of one row group, and a CSV, use every core."""

from dataclasses import replace
from functools import partial
from statistics import median

import pyarrow.parquet as pq
from pyarrow import csv

from bench.cases import WARM_UP_ROWS
from bench.output.part import Part
from bench.output.ratios import Ratio, ratio_table, seconds_of, time_table
from bench.settings import Settings
from bench.studies.large_tables import Generated, generated_table, share_a_cluster
from bench.timing.sides import open_sides
from bench.timing.turns import take_turns

_ROWS = 2_000_000
# Python's start, the plan and the report keep to one core.
_LEAST_BUSY = 0.75


def prepare(settings: Settings) -> tuple[Generated, Generated]:
    """The table to time, and the one to warm up on."""
    table = generated_table("records", settings.rows or _ROWS, settings)
    return table, generated_table("records", min(table.rows, WARM_UP_ROWS), settings)


def run(settings: Settings) -> Part:
    table, warm_up = prepare(settings)
    with open_sides() as sides:
        files = {
            "Parquet, many row groups": table.job.source,
            "Parquet, one row group": (one_group := sides.scratch / "records.parquet"),
            "one CSV": (text := sides.scratch / "records.csv"),
        }
        rows = pq.read_table(table.job.source)
        pq.write_table(rows, one_group, row_group_size=len(rows), use_dictionary=False)
        csv.write_csv(rows, text)
        dedup = sides.nearjoin("dedup", warm_up.job, settings.cores)
        programs = {n: partial(dedup, replace(table.job, sources=(f,))) for n, f in files.items()}
        turns = take_turns(programs, settings.repeats, settings.slow_repeats)
        found = min(share_a_cluster(table.planted, t.result) for n in turns for t in turns[n])
    busy = {name: median(t.cpu_seconds / t.seconds for t in runs) for name, runs in turns.items()}
    least = _LEAST_BUSY * settings.cores
    ratios = [Ratio(f"CPU s / wall s: {name}", busy[name], at_least=least) for name in busy]
    return Part(
        {"rows": table.rows, "seconds": seconds_of(turns), "busy_cores": busy},
        f"Dedup of {table.rows:,} generated records, {table.text_bytes / 1e6:,.0f} MB of text.\n\n"
        f"{time_table(turns)}\n{ratio_table(ratios)}",
        None if found == len(table.planted) else "planted pairs were missed",
    )
