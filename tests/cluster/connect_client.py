"""Call the Python functions over Spark Connect, which would change the mode of a test process."""

import json
import sys

from pyspark.sql import SparkSession

import nearjoin
from nearjoin.engines.spark.query_plans import input_of


def rows(frame, *columns):
    return sorted(frame.select(*columns).collect())


def call_all(url, archive, folder, state):
    spark = SparkSession.builder.remote(url).getOrCreate()
    spark.addArtifacts(archive, pyfile=True)
    table = spark.read.parquet(folder)
    even, odd = table.where("id % 2 = 0"), table.where("id % 2 = 1")
    shuffled, sampled = table.drop("id").dropna().repartition(3), table.where("rand() < 0.5")
    options = {"on": "name", "threshold": 0.7}
    nearjoin.dedup(table.where("id < 150"), state=state, **options)
    later = nearjoin.dedup(table.where("id >= 150"), state=state, scratch=f"{state}-2", **options)
    found = {
        "explain": nearjoin.explain(table, **options),
        "join": rows(nearjoin.join(table, **options), "left_id", "right_id"),
        "link": rows(nearjoin.link(even, odd, **options).links, "left_id", "right_id"),
        "dedup": rows(nearjoin.dedup(table, **options).clusters, "id", "cluster_id"),
        "state": rows(later.clusters, "id", "cluster_id"),
        "shuffled": rows(nearjoin.dedup(shuffled, **options).kept, "name"),
        "numbered": rows(nearjoin.join(table.drop("id"), **options), "left_id", "right_id"),
        "repeatable": [[input_of(frame, "").is_repeatable] for frame in (odd, sampled)],
    }
    spark.stop()
    return found


if __name__ == "__main__":
    print(json.dumps(call_all(*sys.argv[1:])))
