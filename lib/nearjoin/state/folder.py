"""The folder named by --state: Parquet segments, and a manifest that lists the valid ones."""

import json
import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from nearjoin.engines.base import Engine, Table
from nearjoin.errors import InputError
from nearjoin.options import Options
from nearjoin.read.iceberg import ICEBERG_PREFIX
from nearjoin.read.sources import TABLE_PREFIX
from nearjoin.state import manifest_log
from nearjoin.state.manifest_log import ManifestLog
from nearjoin.state.segments import Addition, StoredTable
from nearjoin.storage.locations import is_hidden
from nearjoin.storage.locks import claimed
from nearjoin.storage.store import Remote, Store, cannot_write

logger = logging.getLogger("nearjoin")

_FORMAT_VERSION = 1
_TABLES = ("rows", "merges")
# These decide what a cluster is. The rest only affect how it is found.
_FIXED_OPTIONS = (
    *("on", "id", "measure", "threshold", "radius"),
    *("tokens", "ignore", "block", "keep", "recall"),
)


class Batch(NamedTuple):
    number: int  # from 1
    fingerprint: str  # of its ids and contents, in any order
    new_rows: int
    length: int  # of the new rows' values, as the planner counts it
    facts: dict[str, Any]


def locate_state(
    location: str, remote: Remote, others: Iterable[tuple[str, str]] = (), *, has_truth: bool
) -> Store:
    """Check the place without touching it. `others` has the run's other places: label and URI."""
    if has_truth:
        raise InputError("--state does not work with --truth. Score a run without --state instead.")
    # Earlier releases took table:NAME for a local folder, and such a state still opens.
    is_table = location.startswith(TABLE_PREFIX) and not Path(location).is_dir()
    if is_table or location.startswith(ICEBERG_PREFIX):
        raise InputError(f"--state {location} names a catalog, and a state is a folder. Name one.")
    store = Store.at(location, remote)
    for name, uri in others:
        if store.holds(uri) or store.lies_in(uri):
            raise InputError(f"--state {location} overlaps {name}. Give it a folder of its own.")
    return store


@contextmanager
def open_state(store: Store, options: Options) -> Iterator["StateFolder"]:
    """Refuse all that can be refused before a row is read, and keep other writers out."""
    label = f"--state {options.state}"
    with ExitStack() as held:
        try:
            if store.is_file():
                raise InputError(f"{label} is a file. Name a new folder, or an existing state.")
            held.enter_context(claimed(store, label))
            state = StateFolder(store, label)
            state.check_options(options)
            store.probe()
        except OSError as error:
            raise cannot_write(label, error) from None
        yield state


class StateFolder:
    """The tables `rows` and `merges`. They grow by a whole batch when `add` decides."""

    def __init__(self, store: Store, label: str) -> None:
        self._store, self.label, self._log = store, label, ManifestLog(store)
        self._read_manifest()  # First, so that a state of a newer format is not changed.
        if not self._number:
            self._refuse_other_contents()
        if self._log.recover():
            self._read_manifest()

    @property
    def batches(self) -> list[Batch]:
        return [Batch(**batch) for batch in self._manifest["batches"]]

    @property
    def stored_types(self) -> dict[str, Any]:
        """The types and lengths that every batch must have."""
        return dict(self._manifest["layout"])

    def check_options(self, options: Options) -> None:
        stored, given = self._manifest["options"], _fixed(options)
        for name in _FIXED_OPTIONS if self._number else ():
            if stored.get(name) != given.get(name):
                raise InputError(
                    f"{self.label} was made with {name} = {stored.get(name)!r}, but this run has "
                    f"{given.get(name)!r}. Use the same options, or start a new state."
                )

    def read(self, engine: Engine, table: str, schema: pa.Schema) -> Table:
        return self._table(table).read(engine, schema)

    def add(
        self,
        engine: Engine,
        batch: Batch,
        additions: dict[str, Addition],
        options: Options,
        stored_types: dict[str, Any],
    ) -> None:
        number, earlier = self._number + 1, self._manifest["segments"]
        try:
            writes = (
                partial(self._table(name).extended, engine, additions[name], number)
                for name in _TABLES
            )
            written = engine.run_concurrently(*writes)
            segments = dict(zip(_TABLES, written, strict=True))
        except Exception:
            # A rival that won has tidied this run's files away from under it.
            if self._log.latest()[0] >= number:
                raise self._lost_race() from None
            raise
        manifest = {
            "program": "nearjoin",
            "format_version": _FORMAT_VERSION,
            "options": _fixed(options),
            "layout": stored_types,
            "batches": [*self._manifest["batches"], batch._asdict()],
            "segments": segments,
        }
        if not self._log.decide(number, json.dumps(manifest, indent=1).encode()):
            raise self._lost_race()
        self._tidy(number, [earlier, segments])

    def _table(self, name: str) -> StoredTable:
        return StoredTable(self._store, self.label, name, self._manifest["segments"][name])

    def _tidy(self, number: int, in_use: list[dict[str, Any]]) -> None:
        """The manifest before keeps its segments, for whoever is still reading them."""
        try:
            for table in _TABLES:
                wanted = {segment["name"] for segments in in_use for segment in segments[table]}
                for name in (entry.base_name for entry in self._store.entries(table)):
                    if name not in wanted and name[:10].isdigit() and int(name[:10]) <= number:
                        self._store.remove_folder(f"{table}/{name}")
            self._log.tidy(number)
        except OSError as error:
            logger.warning("Could not tidy %s: %s", self.label, error)

    def _read_manifest(self) -> None:
        self._number, contents = self._log.latest()
        empty: dict[str, Any] = {
            "options": {},
            "layout": {},
            "batches": [],
            "segments": {table: [] for table in _TABLES},
        }
        try:
            self._manifest: dict[str, Any] = empty if contents is None else json.loads(contents)
            version = _FORMAT_VERSION if contents is None else int(self._manifest["format_version"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"Manifest {self._number} of {self.label} is damaged. Restore it from a copy."
            ) from None
        if version > _FORMAT_VERSION:
            raise InputError(
                f"{self.label} has format version {version}, and this nearjoin reads up to "
                f"{_FORMAT_VERSION}. Upgrade nearjoin."
            )

    def _refuse_other_contents(self) -> None:
        names = [
            entry.base_name for entry in self._store.entries() if not is_hidden(entry.base_name)
        ]
        foreign = [name for name in names if name not in (*_TABLES, manifest_log.FOLDER)]
        # A first batch that was killed leaves only segments that are numbered 1.
        foreign += [
            f"{table}/{entry.base_name}"
            for table in _TABLES
            if table in names
            for entry in self._store.entries(table)
            if not entry.base_name.startswith(f"{1:010}-")
        ]
        if foreign:
            raise InputError(
                f"{self.label} holds {foreign[0]} but no manifest. "
                "Name a new folder, or an existing state."
            )

    def _lost_race(self) -> InputError:
        return InputError(
            f"Another run wrote to {self.label} at the same time, so this batch was not added. "
            "Run it again when the other has finished."
        )


def _fixed(options: Options) -> dict[str, Any]:
    defaults = {"tokens": "char:3", "id": "id"}
    described = defaults | options.describe()
    return {name: described[name] for name in _FIXED_OPTIONS if name in described}
