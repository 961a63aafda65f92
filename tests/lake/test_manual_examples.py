"""The manual's examples for a lake, with the test's bucket in place of `lake`."""

import pyarrow as pa
import pytest

from lake.support import delta_rows, ids
from manual import command_for, example_table
from nearjoin.cli import main

FIRSTS = [*range(20)]


@pytest.fixture
def pages():
    return pa.Table.from_pandas(example_table()[["id", "text"]])


def test_delta_on_s3(bucket, pages):
    bucket.put("pages/part.parquet", pages)
    assert main(command_for("s3", [("s3://lake", bucket.uri)])) == 0
    assert ids(delta_rows(f"{bucket.uri}/clean/kept")) == FIRSTS


def test_iceberg(catalog, pages):
    catalog.create_namespace("web")
    catalog.create_table("web.pages", pages.schema).append(pages)
    assert main(command_for("iceberg")) == 0
    kept = catalog.load_table("web.clean_kept").scan().to_arrow()
    assert sorted(kept["id"].to_pylist()) == FIRSTS


def test_a_nightly_run_and_its_repeat(bucket, pages):
    bucket.put("pages/day=1/part.parquet", pages[:15])
    bucket.put("pages/day=2/part.parquet", pages[15:])
    for day, new in ((1, FIRSTS[:15]), (2, FIRSTS[15:]), (2, FIRSTS[15:])):
        assert main(command_for("nights", [("s3://lake", bucket.uri), ("$day", day)])) == 0
        assert ids(bucket.rows(bucket.names(f"clean/day={day}/kept/"))) == new
