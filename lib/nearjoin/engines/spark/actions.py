"""Spark's fixed costs, kept low: steps in Python workers, and small actions at the same time."""

import gc
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import pyarrow as pa
from pyspark import inheritable_thread_target
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from nearjoin.engines.base import Step
from nearjoin.engines.spark.compatibility import IS_SPARK_3


def map_batches(rows: DataFrame, step: Step, schema: T.StructType | str) -> DataFrame:
    """`mapInArrow`, after which the worker's garbage collections stay short."""
    return rows.mapInArrow(partial(_run, step), schema)


def run_concurrently(spark: SparkSession, *actions: Callable[[], Any]) -> list[Any]:
    """The results of independent actions. A small one mostly waits for the driver.

    They keep the caller's job group and tags. If several fail, the first one's error is raised.
    """
    first, *others = actions
    pool = ThreadPoolExecutor(max(len(others), 1))
    try:
        pending = [pool.submit(_inheriting(spark, action)) for action in others]
        return [first(), *(future.result() for future in pending)]
    except Exception:
        pool.shutdown()  # Nothing may go on writing once the caller tidies up.
        raise
    finally:
        pool.shutdown(wait=False)


def _inheriting(spark: SparkSession, action: Callable[[], Any]) -> Any:
    if IS_SPARK_3:
        return inheritable_thread_target(action)
    decorator: Any = inheritable_thread_target(spark)
    # With PYSPARK_PIN_THREAD=false, some versions give the session back.
    return decorator(action) if callable(decorator) else action


def _run(step: Step, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    yield from step(batches)
    _freeze_loaded_objects()


@cache
def _freeze_loaded_objects() -> None:
    """A worker collects garbage after each task, and would walk through all of Numba each time."""
    gc.collect()
    gc.freeze()
