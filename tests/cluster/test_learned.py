"""A learned job, whose steps and model must reach executors that lack nearjoin."""

import pyarrow.parquet as pq
import pytest

from cluster.results import facts_of, rows_of
from jobs.test_learned import ON, table_of, with_duplicates
from nearjoin.cli import main


@pytest.mark.slow
def test_a_learned_dedup_gives_the_clusters_of_the_local_engine(cluster, tmp_path):
    people, source = table_of(with_duplicates(600, 200)), tmp_path / "people"
    source.mkdir()
    for part in range(2):
        pq.write_table(people[400 * part : 400 * (part + 1)], source / f"{part}.parquet")
    arguments = ["dedup", str(source), f"--on={','.join(ON)}"]
    local, spark = tmp_path / "local", tmp_path / "spark"

    assert main([*arguments, "--engine=local", f"--out={local}"]) == 0
    cluster.run(*arguments, f"--out={spark}")

    assert facts_of(spark)["engine"] == "spark"
    assert facts_of(spark)["removed"] > 150
    assert (spark / "model.json").read_bytes() == (local / "model.json").read_bytes()
    assert rows_of(spark / "clusters") == rows_of(local / "clusters")
