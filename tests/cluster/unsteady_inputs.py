"""Run on the cluster's driver: the Python functions on inputs that no two evaluations agree on.

Each text is in two rows, and a row's `key` is its own. The results are written as JSON.
"""

import json
import sys
import time
from pathlib import Path

import psutil
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import nearjoin

TEXTS = 20_000
OPTIONS = {"on": "text", "tokens": "word:1", "threshold": 1}
PLANS = {
    "shuffle": lambda rows: rows.repartition(4),
    "limit": lambda rows: rows.repartition(4).limit(TEXTS),
    "sample": lambda rows: rows.repartition(4).sample(0.5),
    "counter as id": lambda rows: rows.repartition(4).withColumn(
        "id", F.monotonically_increasing_id()
    ),
    "sample with ids": lambda rows: rows.withColumn("id", F.col("key")).repartition(4).sample(0.5),
}


def listed(frame):
    return frame.toArrow().to_pydict()


def await_both_executors(spark):
    """An earlier test may have killed one. Spark lists the driver too."""
    tracker, deadline = spark.sparkContext._jsc.sc().statusTracker(), time.monotonic() + 120
    while len(tracker.getExecutorInfos()) < 3:
        assert time.monotonic() < deadline
        time.sleep(0.1)


def kill_an_executor():
    """The workers run in the JVM that started this program, and the executors are its children."""
    siblings = psutil.Process().parent().children()
    next(process for process in siblings if process.name() == "java").kill()


def results_of(spark, plan, jobs, *, kills=False, scratch=None):
    rows = spark.range(2 * TEXTS, numPartitions=8).selectExpr(
        "id key", f"md5(string(id % {TEXTS})) text"
    )
    frame, options, tables = PLANS[plan](rows), {**OPTIONS, "scratch": scratch}, {}
    if "join" in jobs:
        tables["pairs"] = nearjoin.join(frame, carry=["key", "text"], **options)
    if "dedup" in jobs:
        result = nearjoin.dedup(frame, **options)
        tables |= {"kept": result.kept, "clusters": result.clusters}
    if "link" in jobs:
        other = rows.where(f"key < {TEXTS // 2}").repartition(3)
        result = nearjoin.link(frame, other, carry=["key", "text"], measure="jaccard", **options)
        tables |= {name: getattr(result, name) for name in ("links", "unmatched_left")}
    first = {name: listed(table) for name, table in tables.items()}
    if kills:
        kill_an_executor()
    # A new query, or Spark would reuse the first one's shuffle files.
    return first, {name: listed(table.select("*")) for name, table in tables.items()}


if __name__ == "__main__":
    out, request = sys.argv[1:]
    await_both_executors(SparkSession.active())
    results = results_of(SparkSession.active(), **json.loads(request))
    Path(out).write_text(json.dumps(results))
    sys.exit(0)
