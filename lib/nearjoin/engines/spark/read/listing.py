"""What an input holds, as Spark lists it. At a URI, nothing else is sure to reach it."""

import logging
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from nearjoin.read.delta_log import read_delta_log
from nearjoin.read.input_formats import Format, common_format, format_of_name, is_litter
from nearjoin.read.sources import Source
from nearjoin.read.table_formats import MARKS, find_table
from nearjoin.storage.locations import display_name, folders_above, pattern_of

logger = logging.getLogger("nearjoin")

# An object store answers slowly, but to many at once.
_FOLDERS_AT_ONCE = 16
_DENIED = re.compile(r"AccessDenied|AccessControl|Forbidden|not authorized|NotInMountpoint")


def list_files(spark: SparkSession, *uris: str) -> list[str]:
    return spark.read.text(list(uris), recursiveFileLookup=True).inputFiles()


def with_remote_format(spark: SparkSession, source: Source) -> Source:
    """Add what `find_source` finds out of a local input."""
    named = source.uris[0].rstrip("/")
    if "**" in named:
        logger.warning(
            "In %s, Spark takes ** for one name and not for a run of folders.", source.label
        )
    files = sorted(map(display_name, list_files(spark, *source.uris)))
    if files != [named]:
        folders = {named, *(folder for file in files for folder in folders_above(file))}
        with ThreadPoolExecutor(_FOLDERS_AT_ONCE) as pool:
            found = pool.map(partial(_table_format, spark, named), folders)
            formats = dict(zip(folders, found, strict=True))
        if (table := find_table(source.label, [named], lambda: files, formats.get)) is not None:
            return replace(source, format=Format.DELTA, delta=read_delta_log(source.label, table))
    own = [file for file in files if not is_litter(file.rpartition("/")[2])]
    file_format = common_format(source.label, ((file, format_of_name(file)) for file in own))
    chosen = tuple(map(pattern_of, own)) if own != files else ()
    return replace(source, format=file_format, chosen=chosen)


def _table_format(spark: SparkSession, named: str, folder: str) -> str | None:
    patterns = ",".join(f"{mark.folder}/{mark.pattern}" for mark in MARKS.values())
    try:
        files = list_files(spark, f"{pattern_of(folder).removesuffix('/')}/{{{patterns}}}")
    except (PySparkException, Py4JJavaError) as error:
        if "PATH_NOT_FOUND" in str(error):
            return None
        if folder not in folders_above(named):
            raise
        # A folder above the input need not be open to the user.
        if not _DENIED.search(str(error)):
            logger.warning("Could not look for the log of a table in %s, above the input.", folder)
        return None
    return next((name for name, mark in MARKS.items() if mark.is_among(files)), None)
