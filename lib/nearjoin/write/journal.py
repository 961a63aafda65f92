"""Replace a result by many moves, in a way that can be undone after a kill at any of them.

The old run.json leaves first and the new one comes last, so it never stands beside tables that are
not its own. Undoing may itself be killed and begun again.
"""

import json
from collections.abc import Sequence

from nearjoin.storage.run_file import RESULT_FILES, RUN_FILE
from nearjoin.storage.staging import JOURNAL_FILE
from nearjoin.storage.store import Store


class Journal:
    """Of the run that works in the folder `staging`, and has its result in `staging`/new."""

    def __init__(self, store: Store, staging: str) -> None:
        self._store = store
        self._staging = staging
        self._plan = f"{staging}/{JOURNAL_FILE}"
        # While this exists, the tables in the result folder are the new ones.
        self._vacated = f"{staging}/vacated"

    def replace(self, old: Sequence[str], new: Sequence[str]) -> None:
        """`old` and `new` name the tables and the files. In any case `settle` must follow."""
        store, staging = self._store, self._staging
        store.write(f"{self._plan}.draft", json.dumps({"old": old, "new": new}).encode())
        store.move(f"{self._plan}.draft", self._plan)
        for name in (RUN_FILE, *old):
            if store.exists(name):
                store.move(name, f"{staging}/old/{name}")
        store.write(self._vacated, b"")
        for name in (*new, RUN_FILE):
            store.move(f"{staging}/new/{name}", name)

    def tables_to_discard(self) -> list[str]:
        """The tables that an unfinished replacement may have put in the result folder."""
        store = self._store
        if store.exists(self._plan) and store.exists(self._vacated) and not store.exists(RUN_FILE):
            return [name for name in self._new_names() if name not in RESULT_FILES.values()]
        return []

    def settle(self) -> None:
        """Undo the replacement unless it is complete. The staging folder may then be removed."""
        store = self._store
        if not store.exists(self._plan):
            return
        if not (store.exists(self._vacated) and store.exists(RUN_FILE)):
            for name in self.tables_to_discard():
                store.remove_folder(name)
            if store.exists(self._vacated):
                for name in set(RESULT_FILES.values()).intersection(self._new_names()):
                    store.remove_file(name)
            store.remove_file(self._vacated)
            for name in (*json.loads(store.read(self._plan))["old"], RUN_FILE):
                if store.exists(f"{self._staging}/old/{name}"):
                    store.move(f"{self._staging}/old/{name}", name)
        store.remove_file(self._plan)

    def _new_names(self) -> list[str]:
        return list(json.loads(self._store.read(self._plan))["new"])
