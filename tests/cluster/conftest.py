import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cluster.local_cluster import running_cluster
from manual import example_table


@pytest.fixture(scope="package")
def cluster(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running


@pytest.fixture(scope="package")
def names():
    """(id, name), with copies, near copies and rows that cannot be compared."""
    draw = random.Random(0)
    stems = ["".join(draw.choices("abcdefgh", k=12)) for _ in range(90)]
    texts = [draw.choice(stems) + "".join(draw.choices("xyz", k=row % 4)) for row in range(300)]
    return list(enumerate([*texts, None, ""]))


@pytest.fixture(scope="package")
def names_folder(names, tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    for part in range(2):
        rows = [{"id": key, "name": name} for key, name in names[part::2]]
        pq.write_table(pa.Table.from_pylist(rows), folder / f"{part}.parquet")
    return folder


@pytest.fixture(scope="package")
def documents_folder(tmp_path_factory):
    """So long that they call for a key pre-pass. Every tenth is a near copy of the one before."""
    draw, texts = random.Random(0), []
    for row in range(600):
        fresh = " ".join(map(str, draw.choices(range(10**6), k=5000)))
        texts.append(f"{texts[-1]} {fresh[:300]}" if row % 10 == 9 else fresh)
    folder = tmp_path_factory.mktemp("documents")
    table = pa.table({"id": range(len(texts)), "text": texts})
    for part in range(2):
        pq.write_table(table[300 * part : 300 * (part + 1)], folder / f"{part}.parquet")
    return folder


@pytest.fixture
def example_folder(tmp_path):
    """The inputs of the manual's examples."""
    for name in ("pages", "places"):
        (tmp_path / name).mkdir()
        example_table().to_parquet(tmp_path / name / "part.parquet")
    return tmp_path
