"""Helpers for the tests of readers, results and commands on both engines."""

import pytest

from nearjoin.read.dialect import Dialect
from nearjoin.read.reading_log import ReadingLog
from nearjoin.read.sources import find_source

# For a test that takes `engine` or `engine_name`.
slow_on_spark = pytest.mark.parametrize(
    "engine_name", ["local", pytest.param("spark", marks=pytest.mark.slow)], indirect=True
)
only_on_spark = pytest.mark.parametrize("engine_name", ["spark"], indirect=True)

NUMBER = "row number"


def on_both_engines(names, quick, others):
    """Parametrise a test. All cases run locally, and by default only `quick` on Spark."""
    cases = [pytest.param("local", *case) for case in (*quick, *others)]
    cases += [pytest.param("spark", *case) for case in quick]
    cases += [pytest.param("spark", *case, marks=pytest.mark.slow) for case in others]
    return pytest.mark.parametrize(("engine_name", *names), cases, indirect=["engine_name"])


def read(engine, path, log=None, **dialect):
    return engine.scan(find_source(str(path)), Dialect.parse(**dialect), log or ReadingLog())


def table_of(scan):
    return scan.open((), None, whole=True)[0]


def in_order(scan):
    """An Arrow table in the order of the rows' numbers, having checked that they count from 0."""
    rows = scan.open((), NUMBER, whole=True)[0].collect().sort_by(NUMBER)
    assert rows[NUMBER].to_pylist() == list(range(len(rows)))
    return rows.drop_columns(NUMBER)


def rows_in_order(scan):
    return [list(row.values()) for row in in_order(scan).to_pylist()]
