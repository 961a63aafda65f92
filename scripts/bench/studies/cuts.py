"""Other jobs made from the labelled sets: fewer matches or none, fewer columns, or one table."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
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
from bench.studies.labelled import HELD_OUT, USED_IN_DESIGN

Pairs = set[tuple[str, str]]


class Labelled(NamedTuple):
    tables: list[pa.Table]
    pairs: Pairs

    def ids(self, side: int = 0) -> list[str]:
        return cast(list[str], self.tables[side]["id"].to_pylist())

    def only(self, *ids: Collection[str]) -> "Labelled":
        """With these rows of each table."""
        left, right = set(ids[0]), set(ids[-1])
        tables = [
            table.filter(pc.is_in(table["id"], pa.array(sorted(own), pa.string())))
            for table, own in zip(self.tables, ids, strict=True)
        ]
        return Labelled(tables, {(a, b) for a, b in self.pairs if a in left and b in right})


Change = Callable[[Labelled], Labelled]


class Cut(NamedTuple):
    name: str
    of: str  # a labelled set
    changes: tuple[Change, ...]


def read_set(case: Case, data: Path) -> Labelled:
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
    return Labelled(tables, answer.pairs)


def read_cut(cut: Cut, data: Path) -> Labelled:
    labelled = read_set(_case_of(cut), data)
    for change in cut.changes:
        labelled = change(labelled)
    return labelled


def write_cut(cut: Cut, data: Path, folder: Path) -> Case:
    case, (tables, pairs) = _case_of(cut), read_cut(cut, data)
    paths = [folder.resolve() / f"{side}.parquet" for side in range(len(tables))]
    for table, path in zip(tables, paths, strict=True):
        pq.write_table(table, path)
    truth = [{"left_id": a, "right_id": b} for a, b in sorted(pairs)]
    schema = pa.schema({"left_id": pa.string(), "right_id": pa.string()})
    pq.write_table(pa.Table.from_pylist(truth, schema), folder / "truth.parquet")
    case = replace(case, work=cut.name, tables=tuple(map(str, paths)), peers=())
    options = {**case.options, "id": "id", "on": tables[0].column_names[1:]}
    if len(tables) == 2:
        return replace(case, options=options, answer=truth_links)
    options.pop("match", None)
    return replace(case, options=options, answer=truth_clusters, command="dedup")


def _case_of(cut: Cut) -> Case:
    [case] = (case for case in (*USED_IN_DESIGN, *HELD_OUT) if case.work == cut.of)
    return case


def no_duplicates(given: Labelled) -> Labelled:
    """The first table of two, which is taken to have none, or one row of each cluster."""
    if len(given.tables) == 2:
        return Labelled(given.tables[:1], set())
    return given.only(set(given.ids()) - {later for _, later in given.pairs})


def few_duplicates(given: Labelled) -> Labelled:
    """As `no_duplicates`, with a match for one row in a hundred."""
    firsts, copy_of = sorted(no_duplicates(given).ids()), dict(sorted(given.pairs))
    copies = [copy_of[first] for first in firsts if first in copy_of]
    copies = copies[:: 100 * len(copies) // len(firsts)]
    if len(given.tables) == 2:
        return as_one_table(given.only(firsts, copies))
    return given.only(firsts + copies)


def nothing_in_common(given: Labelled) -> Labelled:
    left = set(given.ids()[::2])
    return given.only(left, set(given.ids(1)) - {b for a, b in given.pairs if a in left})


def fewer_clusters(given: Labelled) -> Labelled:
    """Of one table, a fifth of them."""
    firsts = set(sorted(no_duplicates(given).ids())[::5])
    return given.only(firsts | {b for a, b in given.pairs if a in firsts})


def fewer_unmatched(given: Labelled) -> Labelled:
    """Of the second table's rows that match none, an eighth."""
    return given.only(given.ids(), {b for _, b in given.pairs}.union(given.ids(1)[::8]))


def exchanged(given: Labelled) -> Labelled:
    return Labelled(given.tables[::-1], {(b, a) for a, b in given.pairs})


def as_one_table(given: Labelled) -> Labelled:
    tables = (
        table.set_column(0, "id", pc.binary_join_element_wise(side, table["id"], ""))
        for side, table in zip("ab", given.tables, strict=True)
    )
    return Labelled([pa.concat_tables(tables)], {(f"a{a}", f"b{b}") for a, b in given.pairs})


def columns(names: str) -> Change:
    """Only these. Those that a plus joins are run together, as in a line of an address."""
    return partial(_with_columns, names.split())


def _with_columns(names: list[str], given: Labelled) -> Labelled:
    def cells(table: pa.Table, name: str) -> pa.ChunkedArray:
        joined = pc.binary_join_element_wise(*table.select(name.split("+")).columns, " ")
        return pc.utf8_trim_whitespace(joined)

    tables = [pa.table({name: cells(t, name) for name in ("id", *names)}) for t in given.tables]
    return given._replace(tables=tables)


def _with_few_matches(*, one_table: list[str], two_tables: list[str]) -> tuple[Cut, ...]:
    """Where a learner must not invent a class."""
    return (
        *(Cut(f"{of}, 1% duplicates", of, (few_duplicates,)) for of in one_table + two_tables),
        *(Cut(f"{of}, no duplicates", of, (no_duplicates,)) for of in one_table + two_tables),
        *(Cut(f"{of}, nothing in common", of, (nothing_in_common,)) for of in two_tables),
    )


CUTS = _with_few_matches(
    one_table=["historical"], two_tables=["febrl", "abt-buy", "walmart-amazon"]
)
HELD_OUT_CUTS = _with_few_matches(one_table=["chicago", "musicbrainz"], two_tables=["dblp-acm"])
