"""Cuts of the labelled sets with few matches or none, where a learner must not invent a class."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from bench.answers.grading import Clusters, Links
from bench.answers.labels import truth_clusters, truth_links
from bench.cases import Case
from bench.job import Job
from bench.studies.labelled import USED_IN_DESIGN

Pairs = set[tuple[str, str]]


class Cut(NamedTuple):
    name: str
    of: str  # a set of USED_IN_DESIGN
    # From the ids of its tables and its true pairs, the ids to keep of one table or both.
    choose: Callable[[list[list[str]], Pairs], list[list[str]]]


def read_set(case: Case, data: Path) -> tuple[list[pa.Table], Pairs]:
    """The tables as text, with `id` and the compared columns, and the true pairs."""
    job = Job(tuple(data / table for table in case.tables), case.options, case.encoding)
    answer, tables = cast(Links | Clusters, case.answer(job)), []
    for path in job.sources:
        reading = csv.ReadOptions(encoding=case.encoding)
        table = csv.read_csv(path, reading) if path.suffix == ".csv" else pq.read_table(path)
        texts = {
            name.strip(): pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("")
            for name, cells in zip(table.column_names, table.columns, strict=True)
        }
        columns = {name: texts[name] for name in case.options["on"]}
        tables.append(pa.table({"id": texts[case.options["id"]], **columns}))
    return tables, answer.pairs


def write_cut(cut: Cut, data: Path, folder: Path) -> Case:
    [case] = (case for case in USED_IN_DESIGN if case.work == cut.of)
    tables, pairs = read_set(case, data)
    kept = cut.choose([table["id"].to_pylist() for table in tables], pairs)
    paths = [folder.resolve() / f"{side}.parquet" for side in range(len(kept))]
    for table, ids, path in zip(tables, kept, paths, strict=False):
        pq.write_table(table.filter(pc.is_in(table["id"], pa.array(ids))), path)
    # The labels of two tables say nothing of pairs within one.
    left, right = set(kept[0]), set(kept[-1] if len(kept) == len(tables) else ())
    truth = [{"left_id": a, "right_id": b} for a, b in sorted(pairs) if a in left and b in right]
    schema = pa.schema({"left_id": pa.string(), "right_id": pa.string()})
    pq.write_table(pa.Table.from_pylist(truth, schema), folder / "truth.parquet")
    case = replace(case, work=cut.name, tables=tuple(map(str, paths)), peers=())
    options = {**case.options, "id": "id"}
    if len(kept) == 2:
        return replace(case, options=options, answer=truth_links)
    options.pop("match", None)
    return replace(case, options=options, answer=truth_clusters, command="dedup")


def _no_duplicates(ids: list[list[str]], pairs: Pairs) -> list[list[str]]:
    return [sorted(set(ids[0]) - {later for _, later in pairs})]


def _few_duplicates(ids: list[list[str]], pairs: Pairs) -> list[list[str]]:
    [firsts], copy_of = _no_duplicates(ids, pairs), dict(sorted(pairs))
    copies = [copy_of[first] for first in firsts if first in copy_of]
    return [firsts + copies[:: 100 * len(copies) // len(firsts)]]


def _left_alone(ids: list[list[str]], _: Pairs) -> list[list[str]]:
    return ids[:1]


def _nothing_in_common(ids: list[list[str]], pairs: Pairs) -> list[list[str]]:
    left = set(ids[0][::2])
    return [sorted(left), sorted(set(ids[1]) - {b for a, b in pairs if a in left})]


CUTS = (
    Cut("historical, 1% duplicates", "historical", _few_duplicates),
    Cut("historical, no duplicates", "historical", _no_duplicates),
    Cut("Abt alone", "abt-buy", _left_alone),
    *(
        Cut(f"{name}, nothing in common", name, _nothing_in_common)
        for name in ("abt-buy", "febrl", "walmart-amazon")
    ),
)
