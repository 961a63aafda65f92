"""Write a table as a folder of Parquet, CSV or JSON Lines files, laid out as Spark's are."""

from uuid import uuid4

import pyarrow as pa

from nearjoin.engines.base import Writing
from nearjoin.engines.file_contents import SUFFIXES, by_file, write_contents
from nearjoin.engines.local.runner import Batches, Partition, TaskRunner
from nearjoin.engines.local.threads import until_stopped
from nearjoin.storage.store import Store


def write_files(
    engine: TaskRunner,
    partitions: list[Partition],
    schema: pa.Schema,
    store: Store,
    name: str,
    how: Writing,
) -> int:
    """A file or more for each partition that has rows. Gives the number of rows."""
    run, own = uuid4(), how.own or schema

    def write(partition: int, file: int, batches: Batches) -> int:
        path = store.path(f"{name}/part-{partition:05}-{run}-c{file:03}.{SUFFIXES[how.format]}")
        with store.files.open_output_stream(path) as stream:
            return sum(write_contents(stream, batches, own, how))

    def write_partition(numbered: tuple[int, Partition]) -> int:
        number, partition = numbered
        files = by_file(until_stopped(partition()), how.rows_a_file)
        return sum(write(number, file, batches) for file, batches in enumerate(files))

    store.files.create_dir(store.path(name))
    rows: int = sum(engine.run(write_partition, list(enumerate(partitions))))
    if not rows:
        write(0, 0, [])
    store.write(f"{name}/_SUCCESS", b"")
    return rows
