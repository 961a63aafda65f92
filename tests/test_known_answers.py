"""Real tables, whose answers were found by other programs."""

import gzip
import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import nearjoin
from nearjoin.cli import main

pytestmark = pytest.mark.slow

COLUMNS = {
    "places": "name",
    "packages": "text",
    "retail": "items",
    "connect": "items",
    "molecules": "bits",
}
# Table, measure, threshold, tokens; then pairs, the sum of their ids, and clusters.
ANSWERS = [
    ("places", "jaccard", 0.8, "char:3", 561_589, 669990539213, 958_308),
    ("places", "jaccard", 0.5, "char:3", 5_579_405, 5016087378865, 440_529),
    ("packages", "jaccard", 0.8, "char:3", 718_879, 60113777297, 41_335),
    ("packages", "jaccard", 0.7, "word:5", 194_784, 9315482819, 44_859),
    ("packages", "dice", 0.9, "word:5", 148_481, 6519521835, 50_810),
    ("packages", "cosine", 0.9, "word:5", 148_720, 6532940770, 50_716),
    ("packages", "braun-blanquet", 0.9, "word:5", 138_418, 5908491346, 53_059),
    ("packages", "containment", 0.9, "word:5", 415_056, 21275504451, 40_915),
    ("retail", "jaccard", 0.8, None, 568_171, 49101024878, 82_741),
    ("connect", "jaccard", 0.9, None, 587_217, 37596936500, 170),
    ("connect", "jaccard", 0.8, None, 8_308_648, 526773262832, 1),
    ("molecules", "jaccard", 0.7, None, 26_103, 1151941740, 29_094),
]


@pytest.mark.parametrize("answer", ANSWERS, ids=lambda answer: "-".join(map(str, answer[:4])))
def test_join(spark, data_dir, answer):
    table, measure, threshold, tokens, pairs, id_sum, _ = answer
    frame = spark.read.parquet(str(data_dir / f"{table}.parquet"))
    result = nearjoin.join(
        frame, on=COLUMNS[table], measure=measure, threshold=threshold, tokens=tokens
    )
    found = result.agg(F.count("*"), F.sum(F.col("left_id") + F.col("right_id"))).first()
    assert tuple(found) == (pairs, id_sum)


@pytest.mark.parametrize("answer", ANSWERS, ids=lambda answer: "-".join(map(str, answer[:4])))
def test_dedup(spark, data_dir, answer, caplog):
    table, measure, threshold, tokens, _, _, clusters = answer
    frame = spark.read.parquet(str(data_dir / f"{table}.parquet"))
    result = nearjoin.dedup(
        frame, on=COLUMNS[table], measure=measure, threshold=threshold, tokens=tokens
    )
    assert result.kept.count() == result.run["clusters"] == clusters
    if (table, threshold) == ("places", 0.5):
        assert "Clusters chain" in caplog.text


@pytest.mark.parametrize("family", ["prefix", "turan", "covering", "scan"])
def test_each_exact_family(spark, data_dir, family):
    connect, molecules = (
        spark.read.parquet(str(data_dir / f"{name}.parquet")) for name in ("connect", "molecules")
    )
    id_sum = F.sum(F.col("left_id") + F.col("right_id"))
    for frame, column, threshold, expected in [
        (connect, "items", 0.9, (587_217, 37596936500)),
        (molecules, "bits", 0.7, (26_103, 1151941740)),
    ]:
        pairs = nearjoin.join(frame, on=column, threshold=threshold, filter=family)
        assert tuple(pairs.agg(F.count("*"), id_sum).first()) == expected
    assert (
        nearjoin.join(molecules, on="bits", measure="hamming", radius=10, filter=family).count()
        == 10_411
    )


def fashion_mnist(spark, folder):
    images = Path("/usr/share/datasets/fashion-mnist/train-images-idx3-ubyte.gz")
    if not images.exists():
        pytest.skip("needs Debian's package dataset-fashion-mnist")
    pixels = np.frombuffer(gzip.decompress(images.read_bytes()), np.uint8, offset=16).astype(
        np.int16
    )
    table = pa.table(
        {"id": np.arange(60_000), "vector": pa.FixedSizeListArray.from_arrays(pixels, 784)}
    )
    pq.write_table(table, folder / "fashion.parquet", row_group_size=5000)
    return spark.read.parquet(str(folder / "fashion.parquet"))


@pytest.mark.parametrize(
    ("table", "keywords", "families", "answer"),
    [
        (
            "glove",
            {"measure": "cosine", "threshold": 0.9},
            ["scan"],
            (211_622, 20388013538, 89_596),
        ),
        (
            "glove",
            {"measure": "euclidean", "radius": 1.5},
            ["lattice", "caps"],
            (57_823, 5012835600, 95_446),
        ),
        ("glove", {"measure": "dot", "threshold": 40}, ["scan"], (93_817, 11883577277, 97_439)),
        (
            "fashion",
            {"measure": "euclidean", "radius": 700},
            ["lattice", "caps"],
            (90_316, 5383053101, 47_235),
        ),
    ],
)
def test_vectors(spark, data_dir, tmp_path, table, keywords, families, answer):
    frame = (
        spark.read.parquet(str(data_dir / "glove.parquet"))
        if table == "glove"
        else fashion_mnist(spark, tmp_path)
    )
    for family in families:
        pairs = nearjoin.join(frame, on="vector", filter=family, **keywords)
        assert (
            tuple(pairs.agg(F.count("*"), F.sum(F.col("left_id") + F.col("right_id"))).first())
            == answer[:2]
        )
    assert nearjoin.dedup(frame, on="vector", **keywords).run["clusters"] == answer[2]


FEBRL = (
    "given_name,surname,street_number,address_1,address_2,suburb,postcode,state,date_of_birth,"
    "soc_sec_id --id rec_id"
)


@pytest.mark.parametrize(
    ("folder", "files", "columns", "f1"),
    [
        ("dblp-acm", ["DBLP2", "ACM", "DBLP-ACM_perfectMapping"], "title,authors,year", 0.984),
        ("abt-buy", ["Abt", "Buy", "abt_buy_perfectMapping"], "name", 0.888),
        ("febrl", ["dataset4a", "dataset4b"], FEBRL, 1.0),
    ],
)
@pytest.mark.usefixtures("spark")
def test_link(data_dir, tmp_path, folder, files, columns, f1):
    left, right, truth = [*(data_dir / folder / f"{name}.csv" for name in files), None][:3]
    if truth is None:
        truth = tmp_path / "truth.csv"
        truth.write_text("a,b\n" + "".join(f"rec-{n}-org,rec-{n}-dup-0\n" for n in range(5000)))
    arguments = f"--on {columns} --threshold 0.3 --encoding latin-1".split()
    paths = [left, right, "--truth", truth, "--out", tmp_path / "out"]
    assert main(["link", *map(str, paths), *arguments]) == 0
    found = json.loads((tmp_path / "out/run.json").read_text())["truth"][0]["f1"]
    assert found == pytest.approx(f1, abs=0.005)


@pytest.mark.parametrize(
    ("threshold", "percents", "clusters"),
    [(0.8, range(0, 101, 10), 958_308), (0.5, [0, 70, 97, 98, 99, 100], 440_529)],
    ids=["ten", "mixed"],
)
def test_places_in_batches_equals_one_run(spark, data_dir, tmp_path, threshold, percents, clusters):
    places = spark.read.parquet(str(data_dir / "places.parquet"))
    keywords, edges = {"on": "name", "threshold": threshold}, []
    for start, stop in pairwise(percents):
        rows = places.where(F.pmod(F.xxhash64("id"), F.lit(100)).between(start, stop - 1))
        result = nearjoin.dedup(rows, state=str(tmp_path), **keywords)
        tables = (result.clusters.drop("survivor_id"), result.merges)
        edges += [np.column_stack(table.toArrow().columns) for table in tables]
    ends = np.concatenate(edges).T
    count, labels = connected_components(
        coo_array((np.ones(ends.shape[1]), ends), shape=(ends.max() + 1,) * 2), directed=False
    )
    whole = nearjoin.dedup(places, **keywords).clusters.toArrow()
    assert count == clusters
    assert (labels[whole["id"]] == labels[whole["cluster_id"]]).all()
